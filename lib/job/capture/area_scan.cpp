// SPDX-License-Identifier: MIT
// Asked only for written pages, the kernel walks three times as fast, but cannot tell them from
// discarded ones. So a large area gets that quick walk first, and a full one where it finds any.
#include "job/capture/area_scan.hpp"

#include <fcntl.h>

#include "region/tracker.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

using tracking::FoundRun;
using tracking::PagemapScan;

constexpr std::uint64_t smallest_for_quick_walk = 16 * MiB;
/// A full walk of so many pages costs what another system call would.
constexpr std::uint64_t longest_clean_gap = 192 * page_size;

void walk(const FileDescriptor& pagemap, Range range, const PagemapScan& request,
          std::vector<FoundRun>& runs) {
    tracking::walk(pagemap, range.start, range.end, request, runs);
}

std::vector<Range> ranges_found(const FileDescriptor& pagemap, const std::vector<Range>& within,
                                const PagemapScan& request) {
    std::vector<FoundRun> runs;
    for (const Range range : within)
        walk(pagemap, range, request, runs);
    std::vector<Range> ranges(runs.size());
    std::ranges::transform(runs, ranges.begin(), [](const FoundRun& run) {
        return Range{run.start, run.end};
    });
    return ranges;
}

constexpr PagemapScan quick_walk{.all_of = tracking::page_is_written,
                                 .returned = tracking::page_is_written};

PagemapScan full_walk(bool anonymous) {
    using namespace tracking;
    PagemapScan request{.returned = page_is_tracked | page_is_written | page_is_present |
                                    page_is_swapped | page_is_zero_page};
    if (anonymous) {
        request.inverted = page_is_tracked | page_is_present;
        request.any_of = page_is_tracked | page_is_present | page_is_written;
    } else {
        request.returned |= page_is_file;
    }
    return request;
}

/// Not every kernel's does, and discarding many pages takes their page table too.
bool quick_walk_sees_missing_page_tables() {
    const auto probe = region::AddressRange::scratch(8 * MiB);
    const auto tracker = region::track_by_faults(probe.base());
    if (!tracker)
        return false;
    tracker->extend(probe.size());
    const auto start = reinterpret_cast<std::uintptr_t>(probe.base());
    std::vector<FoundRun> runs;
    walk(FileDescriptor::open("/proc/self/pagemap", O_RDONLY), {start, start + probe.size()},
         quick_walk, runs);
    return runs.size() == 1 && runs[0].end - runs[0].start == probe.size();
}

bool suits_quick_walk(const FileDescriptor& pagemap, const Area& area) {
    if (!area.anonymous || area.range.size() < smallest_for_quick_walk)
        return false;
    static const bool is_safe = quick_walk_sees_missing_page_tables();
    // A mapping that has been moved is no longer tracked, though its pages may look protected.
    std::vector<FoundRun> first;
    walk(pagemap, {area.range.start, area.range.start + page_size},
         {.returned = tracking::page_is_tracked}, first);
    return is_safe && !first.empty() && first[0].categories != 0;
}

void walk_twice(const FileDescriptor& pagemap, Range range, std::vector<FoundRun>& runs) {
    std::vector<FoundRun> suspects;
    walk(pagemap, range, quick_walk, suspects);
    for (auto next = suspects.begin(); next != suspects.end();) {
        Range joined{next->start, next->end};
        while (++next != suspects.end() && next->start - joined.end <= longest_clean_gap)
            joined.end = next->end;
        walk(pagemap, joined, full_walk(true), runs);
    }
}

}  // namespace

std::vector<FoundRun> scan_area(const FileDescriptor& pagemap, const Area& area, Crew& crew) {
    const bool is_quick = suits_quick_walk(pagemap, area);
    const std::uint64_t pages = area.range.size() / page_size;
    std::vector<std::vector<FoundRun>> slices(
        std::clamp<std::uint64_t>(area.range.size() / (128 * MiB), 1, 16));
    crew.share(slices.size(), [&](std::size_t i) {
        const auto edge = [&](std::size_t slice) {
            return area.range.start + pages * slice / slices.size() * page_size;
        };
        if (is_quick)
            walk_twice(pagemap, {edge(i), edge(i + 1)}, slices[i]);
        else
            walk(pagemap, {edge(i), edge(i + 1)}, full_walk(area.anonymous), slices[i]);
    });
    for (std::size_t i = 1; i < slices.size(); ++i)
        slices[0].insert(slices[0].end(), slices[i].begin(), slices[i].end());
    return std::move(slices[0]);
}

std::vector<FoundRun> scan_shared_area(const FileDescriptor& pagemap, Range mapping) {
    using namespace tracking;
    std::vector<FoundRun> runs;
    walk(pagemap, mapping,
         {.returned = page_is_tracked | page_is_written | page_is_present | page_is_swapped}, runs);
    return runs;
}

std::optional<std::vector<Range>> find_present_pages(const Tracee& thread, Range area) {
    const auto pagemap = FileDescriptor::open(proc_path(thread.tid(), "pagemap"), O_RDONLY);
    PagemapScan request{.any_of = tracking::page_is_present | tracking::page_is_swapped,
                        .returned = tracking::page_is_present};
    if (::ioctl(pagemap.get(), tracking::pagemap_scan, &request) < 0)
        return std::nullopt;
    return ranges_found(pagemap, {area}, request);
}

std::vector<Range> find_guards(const Tracee& thread, const std::vector<Range>& suspects) {
    if (suspects.empty())
        return {};
    const auto pagemap = FileDescriptor::open(proc_path(thread.tid(), "pagemap"), O_RDONLY);
    PagemapScan request{.all_of = tracking::page_is_guard, .returned = tracking::page_is_guard};
    if (::ioctl(pagemap.get(), tracking::pagemap_scan, &request) < 0 && errno == EINVAL)
        refuse("it has guard pages, which this kernel cannot list");
    return ranges_found(pagemap, suspects, request);
}

}  // namespace pecos::job
