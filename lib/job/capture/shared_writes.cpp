// SPDX-License-Identifier: MIT
#include "job/capture/shared_writes.hpp"

#include <sys/inotify.h>

#include "tracking/costs.hpp"

namespace pecos::job {
namespace {

/// Less is copied sooner than it is tracked, and more would need too many page tables.
constexpr std::uint64_t least_to_track = 1 * MiB, most_to_track = 64 * GiB;
/// A search of the machine's processes is worth it only for a file that has come to rest.
constexpr int calm_cuts_before_search = 4;
constexpr int cuts_between_searches = 600;
/// For so long it is copied whole, once its faults have cost more than that would.
constexpr int cuts_while_hot = 16;

bool has_file(pid_t pid, ino_t inode, const SharedFile& file) {
    const std::string maps = try_read_whole(proc_path(pid, "maps")).value_or("");
    if (maps.find(fmt::format(" {} ", inode)) != maps.npos)
        return true;
    const FileDescriptor table =
        maps.empty() || !file ? FileDescriptor() : open_place(AT_FDCWD, proc_path(pid, "fd"));
    try {
        // Only the link is read: following it could wait for a server.
        const std::string own = table ? read_link(file->own_path()) : "";
        for (const std::string& number : table ? names_in(table) : std::vector<std::string>()) {
            if (link_target_of(open_place(table.get(), number)) == own)
                return true;
        }
    } catch (const Error&) {
        // It has ended, or is another user's.
    }
    return false;
}

}  // namespace

bool SharedWrites::is_jobs_alone(const MemoryFile& state, const SharedFile& file, ino_t inode,
                                 Tracer& tracer) {
    // The first has no name to be reached by, and the kernel counts who has the second.
    if (state.name == "/dev/zero" || state.is_segment())
        return true;
    if (file && !watcher_) {
        const int watcher = ::inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
        if (watcher < 0)
            return false;
        watcher_ = {watcher, "an inotify"};
        if (::inotify_add_watch(watcher, file->own_path().c_str(), IN_OPEN | IN_MODIFY) < 0)
            return watcher_.close(), false;
    }
    for (std::array<char, 4096> events;
         watcher_ && ::read(watcher_.get(), events.data(), events.size()) > 0;)
        calm_cuts_ = 0;
    if (calm_cuts_ > calm_cuts_before_search)
        return true;
    if (++calm_cuts_ <= calm_cuts_before_search)
        return false;
    if (std::ranges::none_of(numbered_entries("/proc"), [&](pid_t pid) {
            return pid != ::getpid() && !tracer.processes().contains(pid) &&
                   has_file(pid, inode, file);
        }))
        return true;
    calm_cuts_ = -cuts_between_searches;
    return false;
}

std::optional<RangeSet> SharedWrites::collect(const MemoryFile& state, const SharedFile& file,
                                              std::span<const MappedView> views, Tracer& tracer) {
    std::vector<std::uint64_t> layout = offsets_;
    layout.insert(layout.end(), {state.size, tracer.changes_of_sharing()});
    bool can_track = state.size > least_to_track && cuts_to_skip_ == 0 && !views.empty();
    for (const MappedView& view : views) {
        const MapsLine& line = view.line;
        can_track &= view.written && line.range.size() <= most_to_track;
        layout.insert(layout.end(), {static_cast<std::uint64_t>(view.thread.pid()),
                                     line.range.start, line.range.end, line.offset});
    }
    cuts_to_skip_ = std::max(cuts_to_skip_ - 1, 0);
    can_track = can_track && is_jobs_alone(state, file, views[0].line.inode, tracer);
    bool is_known = !std::exchange(is_in_doubt_, !can_track) && layout == layout_;
    layout_ = std::move(layout);
    if (!can_track)
        return std::nullopt;

    RangeSet pages;
    std::uint64_t bytes = 0;
    for (const MappedView& view : views) {
        const auto written = view.line.shared ? view.written() : std::vector<Range>();
        is_known &= written.has_value();
        for (const Range range : written.value_or(std::vector<Range>())) {
            pages.add(
                span_from(view.line.offset + (range.start - view.line.range.start), range.size()));
            bytes += range.size();
        }
    }
    const tracking::Costs& costs = tracking::costs_here();
    if (is_known && bytes * (costs.fault + costs.copy) > state.size * (costs.copy + costs.compare))
        cuts_to_skip_ = cuts_while_hot;
    return is_known ? std::optional(pages) : std::nullopt;
}

}  // namespace pecos::job
