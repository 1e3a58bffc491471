// SPDX-License-Identifier: MIT
#include "job/capture/write_tracker.hpp"

#include <fcntl.h>

#include "region/address_range.hpp"
#include "tracking/way.hpp"

namespace pecos::job {
namespace {

/// A page that has just been written has the bit, if the kernel keeps it at all.
bool has_soft_dirty_bits() {
    const auto probe = region::AddressRange::scratch(page_size);
    *reinterpret_cast<volatile char*>(probe.base()) = 1;
    std::uint64_t entry = 0;
    FileDescriptor::open("/proc/self/pagemap", O_RDONLY)
        .read_at(reinterpret_cast<std::uintptr_t>(probe.base()) / page_size * sizeof entry,
                 std::as_writable_bytes(std::span(&entry, 1)));
    return (entry >> 55 & 1) != 0;
}

}  // namespace

void PageChanges::add_written(const Area& area, Range range) {
    if (!written.empty() && written.back().range.end == range.start &&
        written.back().zeros_by_default == area.anonymous)
        written.back().range.end = range.end;
    else
        written.push_back({range.start, range, area.anonymous});
}

void PageChanges::add_absent(Range range) {
    if (!absent.empty() && absent.back().end == range.start)
        absent.back().end = range.end;
    else if (range.size() != 0)
        absent.push_back(range);
}

void PageChanges::leave_out(const std::vector<Range>& guards) {
    if (guards.empty())
        return;
    const RangeSet left_out(guards);
    for (const PageRun& run : std::exchange(written, {})) {
        for (const Range part : left_out.gaps_in(run.range))
            written.push_back({part.start, part, run.zeros_by_default});
    }
    absent.insert(absent.end(), guards.begin(), guards.end());
}

Tracking available_tracking() {
    if (tracking::chosen_way() == tracking::Way::compare)
        return Tracking::compare;
    if (tracking::open_write_faults())
        return Tracking::userfaultfd;
    return has_soft_dirty_bits() ? Tracking::soft_dirty : Tracking::compare;
}

}  // namespace pecos::job
