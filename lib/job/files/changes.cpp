// SPDX-License-Identifier: MIT
#include "job/files/changes.hpp"

#include <sys/syscall.h>
#include <cstdio>

namespace pecos::job {
namespace {

using Node = Recorder::Node;

/// A name that the job cannot change needs no record, and might later be someone else's.
bool can_change_name(Reached& at) {
    return at.folder && !at.name.empty() &&
           keeping_of(at.folder.get(), at.folder_look().status.st_dev) != Keeping::none &&
           ::faccessat(at.folder.get(), ".", W_OK, AT_EACCESS) == 0;
}

bool is_old(const Node* node) {
    return node != nullptr && !node->is_new;
}

}  // namespace

std::int64_t Change::run() {
    parts_.recorder.commit();
    const std::int64_t result = pending_.run();
    if (result < 0 && kept_)
        parts_.stash.drop(*kept_);
    return result;
}

Node* Change::regular_at(Reached& at) {
    return at.file && at.look().is_regular() ? parts_.recorder.node_at(at) : nullptr;
}

bool Change::is_known_as_new(const Reached& at) const {
    const Node* node = parts_.recorder.recall(at);
    return node != nullptr && node->is_new;
}

Node* Change::overwritable_at(Reached& at) {
    const int flags = at.file ? ::fcntl(at.file.get(), F_GETFL) : O_RDONLY;
    if ((flags & O_ACCMODE) == O_RDONLY || (flags & O_APPEND) != 0)
        return nullptr;
    Node* node = regular_at(at);
    if (node != nullptr)
        parts_.recorder.before_writing(at, *node, Inventory::Access::updated);
    return node;
}

void Change::note_written(Reached& at, bool is_made, bool appends) {
    if (const std::string path = parts_.recorder.path_at(at); !path.empty())
        parts_.inventory.written.add(path, is_made, appends);
}

void Change::open(Reached at, int flags) {
    const bool creates = (flags & O_CREAT) != 0, appends = (flags & O_APPEND) != 0;
    const bool truncates = (flags & O_TRUNC) != 0, writes = (flags & O_ACCMODE) != O_RDONLY;
    if ((flags & O_EXCL) == 0)
        parts_.opening[pending_.thread.tid()] = at.name;
    if (!at.file) {
        if (creates && can_change_name(at)) {
            parts_.recorder.before_naming(at, false);
            note_written(at, true, appends);
        }
        return;
    }
    if ((creates && (flags & O_EXCL) != 0) || !(writes || truncates))
        return;
    Node* node = regular_at(at);
    if (node == nullptr || ::faccessat(AT_FDCWD, at.file.own_path().c_str(), W_OK, AT_EACCESS) != 0)
        return;
    if (node->look.status.st_nlink != 0)
        note_written(at, node->is_new, appends);
    // What is about to be saved whole needs no digest to speak of.
    parts_.recorder.before_writing(
        at, *node, appends || truncates ? Inventory::Access::appended : Inventory::Access::updated);
    if (truncates)
        parts_.recorder.before_overwriting(at, *node, everything);
    if (!writes || appends || !Recorder::has_old_bytes(*node, 0))
        return;
    parts_.opening.erase(pending_.thread.tid());
    if (const std::int64_t number = run(); number >= 0)
        parts_.tracer.watch(pending_.thread.pid(), static_cast<int>(number));
}

void Change::make(Reached at, bool leads_further) {
    if (at.file || !can_change_name(at))
        return;
    parts_.recorder.before_naming(at, false);
    if (leads_further && has_company())
        run();
}

void Change::bind(Reached at) {
    if (at.file || !can_change_name(at))
        return;
    parts_.recorder.before_naming(at, false);
    if (const auto node = run() == 0 ? look_at(at.folder.get(), at.name) : std::nullopt)
        parts_.inventory.written.add_name(parts_.recorder.path_at(at), node->status);
}

bool Change::before_displacing(Reached& at, bool for_old) {
    Node* node = parts_.recorder.node_at(at);
    const bool is_on_roster = is_old(node) && !for_old && parts_.recorder.is_on_roster(at, *node);
    parts_.recorder.before_naming(at, for_old);
    if (node != nullptr && !node->look.is_folder() &&
        node->look.status.st_nlink > 1 + parts_.stash.kept().count(node->look.id) &&
        may_be_held(parts_.tracer, node->look.status))
        parts_.inventory.written.find_other_name(parts_.recorder.path_at(at), node->look.status);
    if (node != nullptr && parts_.recorder.must_keep(*node)) {
        if (!parts_.stash.kept().contains(node->look.id))
            kept_ = node->look.id;
        parts_.veil.before_keeping(node->look);
        parts_.recorder.keep(at, *node, is_on_roster);
    }
    return is_old(node);
}

/// In place of removing it, so that it keeps its inode: rm -r checks that on its way back up. Only
/// if the job could not tell, and has just our rights.
bool Change::put_folder_aside(Reached& at, const std::string& path) {
    const Look& look = at.look();
    constexpr std::size_t for_files = 3;
    if (!look.is_folder() ||
        status_of(pending_.thread.tid()).numbers("Uid").at(for_files) != ::geteuid() ||
        may_be_held(parts_.tracer, look.status))
        return false;
    parts_.recorder.commit();
    if (!parts_.stash.take_folder(path, look))
        return false;
    pending_.pass_over();
    return true;
}

void Change::remove(Reached at, bool as_folder) {
    if (!at.file || !can_change_name(at))
        return;
    if (is_old(parts_.recorder.node_at(at)))
        parts_.half_read.before_taking_from(at.folder);
    const std::string path = parts_.recorder.path_at(at);
    if (!before_displacing(at, false) || (as_folder && put_folder_aside(at, path)) || run() == 0)
        parts_.inventory.written.remove(path);
}

/// Such a thread would otherwise empty an old file that comes to have the name meanwhile.
void Change::await_openers_of(const std::string& name) {
    using namespace std::chrono_literals;
    const Clock::time_point end = Clock::now() + 50ms;
    std::erase_if(parts_.opening, [&](const auto& opener) {
        const auto is_on_its_way = [&] {
            const std::string call =
                try_read_whole(proc_path(opener.first, "syscall")).value_or("");
            return call.starts_with("running") ||
                   call.starts_with(std::to_string(SYS_openat) + ' ');
        };
        if (opener.second != name)
            return false;
        while (opener.first != pending_.thread.tid() && is_on_its_way() && Clock::now() < end)
            std::this_thread::sleep_for(100us);
        return true;
    });
}

void Change::rename(Reached from, Reached to, unsigned flags) {
    Recorder& recorder = parts_.recorder;
    const bool exchanges = (flags & RENAME_EXCHANGE) != 0;
    if (!can_change_name(from) || !can_change_name(to) ||
        from.folder_look().status.st_dev != to.folder_look().status.st_dev)
        return;
    // With no source it may still succeed, if a thread that was let go is about to make one.
    Node* moved = recorder.node_at(from);
    Node* displaced = recorder.node_at(to);
    if ((moved == nullptr && !has_company()) || (moved != nullptr && moved == displaced) ||
        (is_old(displaced) && (flags & RENAME_NOREPLACE) != 0))
        return;
    if (is_old(moved))
        parts_.half_read.before_taking_from(from.folder);
    if (is_old(displaced))
        parts_.half_read.before_taking_from(to.folder);
    // A new folder has a place once something old has been put in it.
    const auto leads_to_old = [](const Node* node) {
        return is_old(node) || (node != nullptr && node->is_placed);
    };
    const bool moves_old = leads_to_old(moved),
               moves_old_back = exchanges && leads_to_old(displaced);
    const bool moves_folder = (moved != nullptr && moved->look.is_folder()) ||
                              (exchanges && displaced != nullptr && displaced->look.is_folder());
    const std::string from_path = recorder.path_at(from), to_path = recorder.path_at(to);
    if (moves_old) {
        await_openers_of(to.name);
        recorder.before_moving(from, *moved);
    }
    if (moves_old_back) {
        await_openers_of(from.name);
        recorder.before_moving(to, *displaced);
    }
    if (moved != nullptr)
        recorder.before_naming(from, moves_old_back);
    bool waits = moves_old || moves_old_back || moves_folder || moved == nullptr;
    if (exchanges)
        recorder.before_naming(to, moves_old);
    else
        waits |= before_displacing(to, moves_old);
    if (waits && run() != 0)
        return;
    parts_.inventory.written.rename(from_path, to_path, exchanges);
    if (moves_folder)
        recorder.after_moving_a_folder(folder_of(to_path));
}

void Change::link(Reached from, Reached to) {
    if (to.file || !can_change_name(to))
        return;
    Node* linked = parts_.recorder.node_at(from);
    if (is_old(linked)) {
        await_openers_of(to.name);
        parts_.recorder.before_moving(from, *linked);
    }
    parts_.recorder.before_naming(to, is_old(linked));
    if (linked == nullptr || (is_old(linked) && run() != 0))
        return;
    const std::string path = parts_.recorder.path_at(to);
    if (linked->look.is_regular())
        parts_.inventory.written.link(path, linked->look.id.inode, linked->is_new);
    else if (S_ISSOCK(linked->look.status.st_mode))
        parts_.inventory.written.add_name(path, linked->look.status);
}

void Change::set_attributes(Reached at) {
    if (Node* node = is_known_as_new(at) ? nullptr : parts_.recorder.node_at(at))
        parts_.recorder.before_attributes(at, *node);
}

void Change::set_times(Reached at) {
    if (Node* node = is_known_as_new(at) ? nullptr : parts_.recorder.node_at(at); is_old(node)) {
        parts_.recorder.before_times(at, *node);
        parts_.inventory.before_times(node->look.id);
        parts_.inventory.written.touch(parts_.recorder.path_at(at));
    }
}

void Change::overwrite(Reached at, Range range) {
    if (const Node* known = parts_.recorder.recall(at);
        known != nullptr && Recorder::is_free_to_change(*known, range))
        return;
    const bool is_by_name = static_cast<bool>(at.folder);
    Node* node = regular_at(at);
    if (!is_old(node))
        return;
    if (is_by_name)
        note_written(at, false, false);
    parts_.recorder.before_overwriting(at, *node, range);
}

void Change::write(Reached at, std::uint64_t size, bool may_block) {
    Node* node = overwritable_at(at);
    if (!is_old(node))
        return;
    const std::uint64_t offset = checked(::lseek(at.file.get(), 0, SEEK_CUR), "find an offset");
    parts_.recorder.before_overwriting(at, *node, span_from(offset, size));
    // Another thread's write would find the offset where this one has yet to move it from.
    if (offset < *node->old_size && has_company() && !may_block)
        run();
}

void Change::watch_holders(const struct stat& file, bool also_appenders) {
    for_each_holder(parts_.tracer, file, [&](const Tracee& holder, int number) {
        const auto info = try_read_whole(proc_path(holder.tid(), fmt::format("fdinfo/{}", number)));
        const std::uint64_t flags = KeyedText(info.value_or("")).number("flags", 8);
        if ((flags & O_ACCMODE) != O_RDONLY && (also_appenders || (flags & O_APPEND) == 0))
            parts_.tracer.watch(holder.pid(), number);
    });
}

void Change::seek(Reached at, int number, std::uint64_t offset, bool ends_appending) {
    Node* node = ends_appending ? regular_at(at) : overwritable_at(at);
    if (!is_old(node))
        return;
    parts_.recorder.before_writing(at, *node, Inventory::Access::updated);
    if (!Recorder::has_old_bytes(*node, offset))
        return;
    // Any process may share the offset.
    const Watched& watched = parts_.tracer.processes().at(pending_.thread.pid()).watched;
    if (!std::exchange(node->is_watched, true) || ends_appending || !watched.has(number))
        watch_holders(node->look.status, ends_appending);
    // /proc does not show the descriptors of a process that is not dumpable.
    parts_.tracer.watch(pending_.thread.pid(), number);
}

void Change::duplicate(Reached at, bool is_watched) {
    Node* node = overwritable_at(at);
    if (!is_old(node) || !Recorder::has_old_bytes(*node, 0))
        return;
    const std::int64_t number = run();
    // A seek there is not reported.
    if (number == STDIN_FILENO)
        watch_holders(node->look.status, false);
    else if (number > 0 && is_watched)
        parts_.tracer.watch(pending_.thread.pid(), static_cast<int>(number));
}

void Change::send(Reached at) {
    if (Node* node = overwritable_at(at); is_old(node))
        parts_.recorder.before_overwriting(at, *node, everything);
}

void Change::map(Reached at, Range range, bool is_writable) {
    if (!at.file || (::fcntl(at.file.get(), F_GETFL) & O_ACCMODE) != O_RDWR)
        return;
    parts_.inventory.hold(at.file);
    parts_.inventory.note_mapped(at.look().id.inode);
    if (is_writable)
        overwrite(std::move(at), range);
    else if (is_old(regular_at(at)))
        parts_.tracer.watch(pending_.thread.pid(), protections);
    // Only smaps tells a cut that it can be made writable.
    parts_.tracer.processes().at(pending_.thread.pid()).markings += !is_writable;
}

}  // namespace pecos::job
