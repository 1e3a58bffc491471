// SPDX-License-Identifier: MIT
// Older kernels: /proc/PID/pagemap has a word for every page, with a bit that a write sets.
#include <fcntl.h>

#include "job/capture/write_tracker.hpp"

namespace pecos::job {
namespace {

class PagemapTracker final : public WriteTracker {
public:
    explicit PagemapTracker(bool soft_dirty) : soft_dirty_(soft_dirty) {}

    PageChanges collect(const Tracee& thread, std::span<const Area> areas,
                        std::span<const std::uint64_t> /*unchanged*/, Crew& /*crew*/) override {
        return read_all(thread, areas);
    }

    PageChanges read_all(const Tracee& thread, std::span<const Area> areas) {
        const auto pagemap = FileDescriptor::open(proc_path(thread.tid(), "pagemap"), O_RDONLY);
        const bool any_vast = std::ranges::any_of(areas, is_vast);
        const auto owned = any_vast ? count_own_pages(thread) : PageCounts{};
        const std::set<std::uint64_t> earlier = std::exchange(inhabited_, {});

        PageChanges changes;
        for (const Area& area : areas) {
            const auto counted = owned.find(area.range.start);
            if (is_vast(area) && counted != owned.end())
                read_vast_area(pagemap, area, counted->second, earlier, changes);
            else
                read_part(pagemap, area, area.range, changes);
        }
        if (any_vast) {
            std::ranges::sort(changes.written, {}, &PageRun::address);
            std::ranges::sort(changes.absent, {}, &Range::start);
        }
        if (soft_dirty_)
            FileDescriptor::open(proc_path(thread.tid(), "clear_refs"), O_WRONLY).write_all("4");
        has_cleared_ = soft_dirty_;
        return changes;
    }

private:
    using PageCounts = std::map<std::uint64_t, std::uint64_t>;

    static constexpr std::uint64_t soft_dirty_bit = 1ULL << 55, exclusive_bit = 1ULL << 56,
                                   file_bit = 1ULL << 61, swapped_bit = 1ULL << 62,
                                   present_bit = 1ULL << 63;
    static constexpr std::uint64_t part_size = std::uint64_t{64} << 20;

    static bool is_vast(const Area& area) { return area.range.size() > 16 * part_size; }

    /// By the start of each mapping.
    static PageCounts count_own_pages(const Tracee& thread) {
        PageCounts counts;
        std::uint64_t start = 0;
        const std::string text = read_whole(proc_path(thread.tid(), "smaps"));
        for (const std::string_view line : split_lines(text)) {
            if (std::isupper(line[0]) == 0)
                start = to_number(line, 16);
            else if (line.starts_with("Anonymous:") || line.starts_with("Swap:"))
                counts[start] += to_number(split_words(line).at(1)) * 1024 / page_size;
        }
        return counts;
    }

    /// Reading takes time even where nothing is. So it starts where pages were last time, and ends
    /// once it has found as many as the mapping has.
    void read_vast_area(const FileDescriptor& pagemap, const Area& area, std::uint64_t own_pages,
                        const std::set<std::uint64_t>& earlier, PageChanges& changes) {
        std::uint64_t found = 0;
        for (const bool were_inhabited : {true, false}) {
            for (std::uint64_t at = area.range.start, end = 0; at < area.range.end; at = end) {
                end = std::min(area.range.end, (at / part_size + 1) * part_size);
                if (earlier.contains(at) != were_inhabited)
                    continue;
                if (found >= own_pages) {
                    changes.add_absent({at, end});
                } else if (const std::uint64_t here =
                               read_part(pagemap, area, {at, end}, changes)) {
                    found += here;
                    inhabited_.insert(at);
                }
            }
        }
    }

    /// Returns how many of its pages are certainly the process's own.
    std::uint64_t read_part(const FileDescriptor& pagemap, const Area& area, Range part,
                            PageChanges& changes) {
        std::uint64_t own = 0;
        for (std::uint64_t page = part.start; page < part.end;) {
            entries_.resize(std::min(part.end - page, part_size) / page_size);
            pagemap.read_at(page / page_size * sizeof entries_[0],
                            std::as_writable_bytes(std::span(entries_)));
            for (const std::uint64_t entry : entries_) {
                const Range range{page, page + page_size};
                page += page_size;
                if ((entry & (present_bit | swapped_bit)) == 0 || (entry & file_bit) != 0) {
                    changes.add_absent(range);
                    continue;
                }
                // The zero page has neither bit, and may stand where a page has been discarded.
                const bool is_own = (entry & (exclusive_bit | swapped_bit)) != 0;
                own += is_own;
                changes.faults += has_cleared_ && (entry & soft_dirty_bit) != 0;
                if (!has_cleared_ || area.was_moved || !is_own || (entry & soft_dirty_bit) != 0)
                    changes.add_written(area, range);
            }
        }
        return own;
    }

    bool soft_dirty_;
    bool has_cleared_ = false;
    std::set<std::uint64_t> inhabited_;
    std::vector<std::uint64_t> entries_;
};

}  // namespace

std::unique_ptr<WriteTracker> track_by_pagemap(bool soft_dirty) {
    return std::make_unique<PagemapTracker>(soft_dirty);
}

RangeSet own_pages_of(const Tracee& thread, Range mapping) {
    const Area area{mapping};
    RangeSet pages;
    for (const PageRun& run : PagemapTracker(false).read_all(thread, {&area, 1}).written)
        pages.add(run.range);
    return pages;
}

}  // namespace pecos::job
