// SPDX-License-Identifier: MIT
#include "job/capture/address_space.hpp"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "job/capture/area_scan.hpp"
#include "job/capture/comparison.hpp"
#include "job/capture/machine.hpp"
#include "job/capture/shared_pages.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

bool is_anonymous(const MapsLine& mapping) {
    return !mapping.shared &&
           (mapping.name.empty() || mapping.name == "[heap]" || mapping.name == "[stack]" ||
            mapping.name.starts_with("[anon:") || mapping.name == "/dev/zero");
}

bool is_shared_read_only(const MapsLine& mapping) {
    return mapping.shared && (mapping.protection & PROT_WRITE) == 0;
}

Inventory::Access access_through_mapping(const MappingState& mapping) {
    const bool is_writable =
        (mapping.marks & MappingState::shared) != 0 && (mapping.protection & PROT_WRITE) != 0;
    return is_writable || (mapping.marks & MappingState::may_be_written) != 0
               ? Inventory::Access::updated
               : Inventory::Access::mapped;
}

bool was_moved_to(Range range, const Lineage& lineage) {
    return std::ranges::any_of(lineage.moved_to, [&](const auto& moved) {
        return moved.first < range.end && range.start < moved.second;
    });
}

void refuse_unrestorable_mapping(const MapsLine& mapping) {
    const std::string& name = mapping.name;
    if (name == "anon_inode:[io_uring]")
        refuse_io_uring();
    if (name.starts_with("/[aio]"))
        refuse("it uses Linux AIO");
    if (name.starts_with("/anon_hugepage"))
        refuse("it uses hugetlbfs pages");
    if (!name.starts_with('/'))
        refuse("it has mapped the device {}", quote(name));
}

std::uint32_t marks_in(std::string_view flags) {
    constexpr std::array<std::pair<std::string_view, std::uint32_t>, 12> known{
        {{" gd", MappingState::grows_down},
         {" dc", MappingState::not_forked},
         {" wf", MappingState::wiped_on_fork},
         {" hg", MappingState::huge_pages},
         {" nh", MappingState::no_huge_pages},
         {" lo", MappingState::locked},
         {" dp", MappingState::droppable},
         {" dd", MappingState::not_dumped},
         {" mg", MappingState::mergeable},
         {" rr", MappingState::read_at_random},
         {" sr", MappingState::read_in_order},
         {" sl", MappingState::sealed}}};
    std::uint32_t marks = 0;
    for (const auto& [word, mark] : known)
        marks |= flags.find(word) == flags.npos ? 0 : mark;
    if ((marks & MappingState::locked) != 0 && flags.find(" lf") == flags.npos)
        marks |= MappingState::locked_at_once;
    return marks;
}

/// Tracking splits mappings that the program sees as one.
void append_merging(std::vector<MappingState>& mappings, MappingState next) {
    MappingState* last = mappings.empty() ? nullptr : &mappings.back();
    if (last != nullptr && last->end == next.start && !last->file && !next.file &&
        last->special.empty() && next.special.empty() && last->protection == next.protection &&
        last->marks == next.marks)
        last->end = next.end;
    else
        mappings.push_back(std::move(next));
}

/// Adds the pages of `bytes` that are in an area.
void add_pages_under(Range bytes, std::span<const Area> areas, std::vector<PageRun>& runs) {
    for (std::uint64_t page = bytes.start - bytes.start % page_size; page < bytes.end;
         page += page_size) {
        const auto area =
            std::ranges::upper_bound(areas, page, {}, [](const Area& a) { return a.range.end; });
        const auto after =
            std::ranges::upper_bound(runs, page, {}, [](const PageRun& r) { return r.range.end; });
        if (area != areas.end() && area->range.start <= page &&
            (after == runs.end() || after->range.start > page))
            runs.insert(after, {page, {page, page + page_size}, area->anonymous});
    }
}

}  // namespace

Stub AddressSpace::read_mappings(Waiter& waiter, Task& task) {
    mappings_ = maps_of(task.thread.tid());
    const std::size_t with_stub = mappings_.size();
    const Stub stub = Stub::find_or_map(waiter, task.thread, mappings_);
    task.met_job_control |= mappings_.size() == with_stub;
    return stub;
}

void AddressSpace::read_marks(const Tracee& thread, const Lineage& lineage) {
    const auto is_still_there = [&](const auto& marked) {
        const auto found = std::ranges::lower_bound(
            mappings_, marked.first.start, {}, [](const MapsLine& m) { return m.range.start; });
        return found != mappings_.end() && found->range.start == marked.first.start &&
               found->range.end == marked.first.end;
    };
    const auto is_unexamined = [&](const MapsLine& mapping) {
        return is_shared_read_only(mapping) &&
               !std::ranges::binary_search(marks_, mapping.range.start, {},
                                           [](const auto& m) { return m.first.start; });
    };
    if (markings_ == lineage.markings && std::ranges::all_of(marks_, is_still_there) &&
        std::ranges::none_of(mappings_, is_unexamined))
        return;

    marks_.clear();
    MapsLine mapping;
    std::uint32_t key = 0;
    const std::string text = read_whole(proc_path(thread.tid(), "smaps"));
    for (const std::string_view line : split_lines(text)) {
        if (std::isupper(line[0]) == 0) {
            mapping = parse_maps_line(line);
        } else if (line.starts_with("ProtectionKey:")) {
            key = to_number(split_words(line).at(1));
        } else if (line.starts_with("VmFlags:")) {
            std::uint32_t marks = marks_in(line) | key << MappingState::key_shift;
            if (is_shared_read_only(mapping) && line.find(" mw") != line.npos)
                marks |= MappingState::may_be_written;
            if ((marks != 0 || is_shared_read_only(mapping)) && !mapping.is_vdso_part() &&
                is_still_there(std::pair(mapping.range, marks)) &&
                !(mapping.name == "[stack]" && marks == MappingState::grows_down))
                marks_.emplace_back(mapping.range, marks);
        }
    }
    markings_ = lineage.markings;
}

void AddressSpace::read_guards(const Tracee& thread, Lineage& lineage) {
    std::vector<Range> suspects;
    for (const MapsLine& mapping : mappings_)
        std::ranges::copy(lineage.guarded.within(mapping.range), std::back_inserter(suspects));
    guards_ = find_guards(thread, suspects);
    lineage.guarded = RangeSet(guards_);
}

void AddressSpace::describe(Waiter& waiter, Task& task, const Stub& stub, Lineage& lineage,
                            JobFiles& files, ProcessState& process) {
    const Tracee& thread = task.thread;
    if (auxiliary_vector_.empty()) {
        // The profile comes with an exec, and a restored process would be without it.
        if (const std::string label = security_label_of(thread.tid());
            !label.empty() && label != security_label_of(::getpid()))
            refuse("it runs under the security profile {}", quote(label));
        auxiliary_vector_ = read_whole(proc_path(thread.tid(), "auxv"));
    }
    process.auxiliary_vector = auxiliary_vector_;
    process.memory = object_;
    read_marks(thread, lineage);
    read_guards(thread, lineage);
    process.guards = guards_;

    areas_.clear();
    RangeSet unreserved;
    Area* heap_end = nullptr;
    areas_.reserve(mappings_.size());
    for (const MapsLine& line : mappings_) {
        MappingState mapping{line.range.start, line.range.end, line.protection, 0, {}, 0, {}};
        if (line.is_vdso_part()) {
            mapping.special = line.name;
            process.mappings.push_back(std::move(mapping));
            continue;
        }
        const auto marked = std::ranges::lower_bound(marks_, mapping.start, {},
                                                     [](const auto& m) { return m.first.start; });
        if (marked != marks_.end() && marked->first.start == mapping.start)
            mapping.marks = marked->second;
        mapping.marks |= (line.shared ? MappingState::shared : 0U) |
                         (line.name == "[stack]" ? MappingState::grows_down : 0U);

        if (lineage.unreserved.gaps_in(line.range).empty())
            unreserved.add(line.range);
        else
            mapping.marks |= MappingState::reserved;

        if (!is_anonymous(line)) {
            MemoryFiles::View view{
                thread, line,
                [&waiter, &task, stub, line] { return parts_in_use(waiter, task, stub, line); },
                [this, &lineage, range = line.range] {
                    lineage.shared.add(range);
                    return tracker_->collect_shared(range);
                }};
            if (line.name.starts_with("[anon_shmem:"))
                view.line.name = "/dev/zero (deleted)";
            refuse_unrestorable_mapping(view.line);
            mapping.file = files.use_mapping(std::move(view), access_through_mapping(mapping));
            mapping.offset = line.offset;
        }
        if (!line.shared && (mapping.marks & MappingState::droppable) == 0)
            areas_.push_back({line.range, !mapping.file, false, was_moved_to(line.range, lineage)});
        if (line.name == "[heap]")
            heap_end = &areas_.back();
        append_merging(process.mappings, std::move(mapping));
    }
    lineage.unreserved = std::move(unreserved);
    if (heap_end != nullptr)
        heap_end->ends_heap = true;
}

void AddressSpace::prepare_tracking(Waiter& waiter, Task& task, const Stub& stub,
                                    Tracking tracking) {
    if (tracker_)
        return;
    if (tracking != Tracking::userfaultfd) {
        tracker_ = track_by_pagemap(tracking == Tracking::soft_dirty);
        return;
    }
    const auto call = [&](long number, std::uint64_t argument) {
        Batch batch(stub.data());
        batch.add(number, argument);
        return Errand(waiter, task.thread, stub, batch, task.met_job_control).finish().result(0);
    };
    // It acts on the address space of whoever made it.
    const std::int64_t number = call(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    if (number < 0) {
        tracker_ = track_by_pagemap(false);
        return;
    }
    FileDescriptor faults;
    try {
        faults = task.thread.borrow(static_cast<int>(number));
    } catch (const Error&) {
        call(SYS_close, number);
        throw;
    }
    call(SYS_close, number);
    tracker_ = track_by_scanning(task.thread, std::move(faults));
}

std::uint64_t AddressSpace::stage(const Tracee& thread, std::vector<Range> blanks,
                                  std::span<const std::uint64_t> unchanged, Staging& staging) {
    PageChanges changes = tracker_->collect(thread, areas_, unchanged, staging.crew());
    changes.leave_out(guards_);
    if (std::exchange(is_in_image_, false))
        changes.written.clear();
    // What was stored as zeros may matter again, without having been written.
    for (const Range blank : std::exchange(last_blanks_, blanks)) {
        if (std::ranges::find(blanks, blank.start, &Range::start) == blanks.end())
            add_pages_under(blank, areas_, changes.written);
    }

    std::uint64_t reached = 0;
    for (const Area& area : areas_) {
        if (area.range.start != reached)
            staging.drop(object_, {reached, area.range.start});
        reached = area.range.end;
    }
    staging.drop(object_, {reached, everything.end});
    for (const Range range : changes.absent)
        staging.drop(object_, range);
    staging.copy(object_, thread, changes.written, blanks);
    return changes.faults;
}

std::optional<std::uint64_t> AddressSpace::compare(const Tracee& thread, const Image& image,
                                                   Crew& crew) {
    if (!census_)
        census_ = track_by_pagemap(false);
    // Where it can, this steps over the holes of a vast reservation.
    std::vector<Area> areas;
    for (const Area& area : areas_) {
        const auto present = area.anonymous && area.range.size() > GiB
                                 ? find_present_pages(thread, area.range)
                                 : std::nullopt;
        for (const Range range : present.value_or(std::vector{area.range}))
            areas.push_back({range, area.anonymous});
    }
    PageChanges own = census_->collect(thread, areas, {}, crew);
    own.leave_out(guards_);
    RangeSet pages;
    for (const PageRun& run : own.written)
        pages.add(run.range);
    return first_difference_in(
        image, object_, pages,
        [&](std::uint64_t at, std::span<std::byte> bytes) { thread.read(at, bytes); },
        last_blanks_);
}

void AddressSpace::forget() {
    tracker_.reset();
    is_in_image_ = false;
}

}  // namespace pecos::job
