// SPDX-License-Identifier: MIT
#include "tracking/pagemap_scan.hpp"

#include <array>

#include "support/fail.hpp"

namespace pecos::tracking {

void walk(const FileDescriptor& pagemap, std::uint64_t start, std::uint64_t end,
          PagemapScan request, std::vector<FoundRun>& runs) {
    std::array<FoundRun, 512> found;
    request.runs = reinterpret_cast<std::uintptr_t>(found.data());
    request.most_runs = found.size();
    request.end = end;
    for (request.start = start; request.start < end;) {
        const int count = ::ioctl(pagemap.get(), pagemap_scan, &request);
        if (count < 0)
            fail_errno("cannot find the written pages");
        runs.insert(runs.end(), found.begin(), found.begin() + count);
        // Some kernels report too early an end, and would list pages twice.
        request.start = std::max(request.walk_end, count == 0 ? 0 : runs.back().end);
    }
}

}  // namespace pecos::tracking
