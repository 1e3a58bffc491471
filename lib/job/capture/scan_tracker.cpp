// SPDX-License-Identifier: MIT
// Linux 6.7 and later: pages are write-protected through userfaultfd, and one scan lists those that
// have lost the protection or are gone. The scan steps over whatever was never touched.
#include <fcntl.h>
#include <linux/userfaultfd.h>

#include "job/capture/area_scan.hpp"
#include "tracking/costs.hpp"
#include "tracking/heat.hpp"

namespace pecos::job {
namespace {

using namespace tracking;

/// Linux 6.11's way to ask for one mapping, where reading them all takes time by their number.
struct MappingQuery {
    std::uint64_t size = sizeof(MappingQuery), flags = 0, address = 0, start = 0, end = 0;
    std::array<std::uint64_t, 8> unused{};
};

bool is_one_whole_mapping(const Tracee& thread, Range range) {
    const auto maps = FileDescriptor::open(proc_path(thread.tid(), "maps"), O_RDONLY);
    if (MappingQuery query{.address = range.start};
        ::ioctl(maps.get(), _IOWR('f', 17, MappingQuery), &query) == 0)
        return query.start == range.start && query.end == range.end;
    return std::ranges::any_of(maps_of(thread.tid()), [&](const MapsLine& line) {
        return line.range.start == range.start && line.range.end == range.end;
    });
}

class ScanTracker final : public WriteTracker {
public:
    ScanTracker(const Tracee& thread, FileDescriptor faults)
        : faults_(std::move(faults)),
          pagemap_(FileDescriptor::open(proc_path(thread.tid(), "pagemap"), O_RDONLY)) {
        uffdio_api api{UFFD_API, feature_wp_async, 0};
        checked(::ioctl(faults_.get(), UFFDIO_API, &api), "track writes with userfaultfd");
    }

    PageChanges collect(const Tracee& /*thread*/, std::span<const Area> areas,
                        std::span<const std::uint64_t> unchanged, Crew& crew) override {
        for (const std::uint64_t page : unchanged)
            heat_.note_unchanged(page);
        heat_.begin_cut();
        PageChanges changes;
        for (const Area& area : areas)
            collect_area(area, crew, changes);
        changes.faults = heat_.found();
        return changes;
    }

    /// A page is clean only while its entry has the mark of being protected. The kernel leaves that
    /// in place when it takes the page away, and holes are given it too.
    std::optional<std::vector<Range>> collect_shared(Range mapping) override {
        std::vector<Range> written;
        bool is_known = true;
        for (const FoundRun& run : scan_shared_area(pagemap_, mapping)) {
            is_known &= (run.categories & page_is_tracked) != 0;
            if ((run.categories & page_is_written) != 0 ||
                (run.categories & (page_is_present | page_is_swapped)) == 0)
                written.push_back({run.start, run.end});
        }
        if (is_known) {
            protect_anew(written, mapping);
            return written;
        }
        if (begin_tracking({mapping}).size() != 0)
            protect_anew({&mapping, 1}, mapping);
        // It is refused for a mapping that can never be written.
        else if (errno == EPERM)
            return std::vector<Range>();
        return std::nullopt;
    }

    /// The kernel joins a new mapping to a tracked one only if it is tracked before it is touched,
    /// and mremap() fails across two.
    void note_placed(const Tracee& thread, Range range) override {
        range.end += -range.end % page_size;
        const std::optional<bool> below = is_tracked(range.start - page_size),
                                  above = is_tracked(range.end);
        if (below != true && above != true)
            return;
        // If it has joined an untracked one instead, tracking it would split that.
        if ((below != false && above != false) || is_one_whole_mapping(thread, range))
            begin_tracking({range, true});
    }

private:
    void collect_area(const Area& area, Crew& crew, PageChanges& changes) {
        std::vector<Range> to_protect;
        bool untracked = false;
        // Whether only protected pages lie between the last of `to_protect` and here. Protecting a
        // hole would give it page tables.
        bool can_join = false;
        const auto protect = [&](Range range) {
            if (can_join && range.start - to_protect.back().end <= longest_protected_gap)
                to_protect.back().end = range.end;
            else
                to_protect.push_back(range);
            can_join = true;
        };

        const auto note = [&](Range range, std::uint64_t is) {
            const bool is_new = (is & page_is_tracked) == 0;
            untracked |= is_new;
            if ((is & (page_is_present | page_is_swapped)) == 0 ||
                (is & (page_is_file | page_is_zero_page)) != 0) {
                changes.add_absent(range);
                can_join = false;
                return;
            }
            // In a file, what looks swapped may be the mark of a page that has been discarded.
            if (!is_new && (is & page_is_written) == 0 &&
                (area.anonymous || (is & page_is_swapped) == 0))
                return;
            changes.add_written(area, range);
            if (is_new)
                return protect(range);
            for (std::uint64_t page = range.start; page < range.end; page += page_size) {
                if (heat_.keeps_open(page))
                    can_join = false;
                else
                    protect({page, page + page_size});
            }
        };
        for (const FoundRun& run : scan_area(pagemap_, area, crew))
            note({run.start, run.end}, run.categories);

        // Tracking slows the faults on a file, so it waits until there is something to track.
        if (untracked && (area.anonymous || !to_protect.empty()))
            return protect_anew(to_protect, begin_tracking(area));
        for (const Range range : to_protect) {
            PagemapScan request{.flags = protect_matching,
                                .start = range.start,
                                .end = range.end,
                                .all_of = page_is_written};
            checked(::ioctl(pagemap_.get(), pagemap_scan, &request), "protect the job's pages");
        }
    }

    /// A mapping that mremap() has taken out of tracking keeps the marks on its pages, while writes
    /// make them writable. A scan would pass over those as protected.
    void protect_anew(std::span<const Range> ranges, Range tracked) const {
        for (const Range range : ranges) {
            const std::uint64_t end = std::min(range.end, tracked.end);
            uffdio_writeprotect request{{range.start, end - range.start},
                                        UFFDIO_WRITEPROTECT_MODE_WP};
            if (range.start < end)
                checked(::ioctl(faults_.get(), UFFDIO_WRITEPROTECT, &request),
                        "protect the job's pages");
        }
    }

    /// Nothing if it is not mapped.
    [[nodiscard]] std::optional<bool> is_tracked(std::uint64_t page) const {
        FoundRun run{};
        PagemapScan request{.start = page,
                            .end = page + page_size,
                            .runs = reinterpret_cast<std::uintptr_t>(&run),
                            .most_runs = 1,
                            .returned = page_is_tracked};
        return ::ioctl(pagemap_.get(), pagemap_scan, &request) == 1
                   ? std::optional(run.categories != 0)
                   : std::nullopt;
    }

    /// Returns what is tracked now. The rest of the area goes on counting as written.
    Range begin_tracking(const Area& area) const {
        // The heap's last page stays out, so that brk() extends that mapping. It cannot extend a
        // tracked one, and a growing heap would come to have thousands.
        const std::uint64_t size = area.range.size() - (area.ends_heap ? page_size : 0);
        uffdio_register added{{area.range.start, size}, UFFDIO_REGISTER_MODE_WP, 0};
        const bool is_added = size != 0 && ::ioctl(faults_.get(), UFFDIO_REGISTER, &added) == 0;
        return {area.range.start, area.range.start + (is_added ? size : 0)};
    }

    FileDescriptor faults_;
    FileDescriptor pagemap_;
    Heat heat_{{costs_here().fault, cost_of_fetching_here() + costs_here().compare}, chosen_way()};
};

}  // namespace

std::unique_ptr<WriteTracker> track_by_scanning(const Tracee& thread, FileDescriptor faults) {
    return std::make_unique<ScanTracker>(thread, std::move(faults));
}

}  // namespace pecos::job
