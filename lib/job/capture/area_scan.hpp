// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/write_tracker.hpp"
#include "region/pagemap_scan.hpp"

namespace pecos::job {

/// In rising order, every page of the area but those that are present, tracked and not written.
std::vector<region::FoundRun> scan_area(const FileDescriptor& pagemap, const Area& area,
                                        Crew& crew);

/// Those of MADV_GUARD_INSTALL among the `suspects`, in rising order.
std::vector<Range> find_guards(const Tracee& thread, const std::vector<Range>& suspects);

}  // namespace pecos::job
