// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/write_tracker.hpp"
#include "region/pagemap_scan.hpp"

namespace pecos::job {

/// In rising order, every page of the area but those that are present, tracked and not written.
std::vector<region::FoundRun> scan_area(const FileDescriptor& pagemap, const Area& area,
                                        Crew& crew);

}  // namespace pecos::job
