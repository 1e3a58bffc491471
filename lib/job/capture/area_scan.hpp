// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/write_tracker.hpp"
#include "tracking/pagemap_scan.hpp"

namespace pecos::job {

/// In rising order, every page of the area but those that are present, tracked and not written.
std::vector<tracking::FoundRun> scan_area(const FileDescriptor& pagemap, const Area& area,
                                          Crew& crew);

/// The pages that anonymous memory has, whether or not they are tracked. Nothing before Linux 6.7.
std::optional<std::vector<Range>> find_present_pages(const Tracee& thread, Range area);

/// Every page, without telling whose it is.
std::vector<tracking::FoundRun> scan_shared_area(const FileDescriptor& pagemap, Range mapping);

/// Those of MADV_GUARD_INSTALL among the `suspects`, in rising order.
std::vector<Range> find_guards(const Tracee& thread, const std::vector<Range>& suspects);

}  // namespace pecos::job
