// SPDX-License-Identifier: MIT
// Moves that keep files and folders open, and reach files in roundabout ways.
#include <sys/wait.h>
#include <unistd.h>
#include <future>

#include "tests/jobs/files/player/player.hpp"

namespace pecos::player {
namespace {

HandlePtr pick_kept(Player& p) {
    return p.handles.empty() ? nullptr : p.handles[p.random.below(p.handles.size())];
}

void overwrite_through(Player& p, const Handle& handle) {
    p.touch(handle.open->node);
    const std::size_t offset = p.pick_offset(handle.node());
    write_somehow(p, handle, p.random.bytes(p.pick_length()), offset);
}

void keep_open(Player& p) {
    if (const auto file = p.pick_file())
        p.keep(p.open(*file,
                      p.random.among({O_RDWR, O_WRONLY, O_RDWR | O_APPEND, O_WRONLY | O_APPEND})));
}

void close_kept(Player& p) {
    std::erase(p.handles, pick_kept(p));
}

void duplicate(Player& p) {
    const HandlePtr old = pick_kept(p), other = pick_kept(p);
    if (!old)
        return;
    if (other != old && p.random.one_in(2)) {
        // A number that led to one file now leads to another.
        must(p.random.one_in(2) ? ::dup2(old->fd(), other->fd())
                                : ::dup3(old->fd(), other->fd(), O_CLOEXEC),
             "dup2");
        other->open = old->open;
        return overwrite_through(p, *other);
    }
    const int fd = p.random.one_in(2) ? ::dup(old->fd()) : ::fcntl(old->fd(), F_DUPFD, 100);
    const auto copy = std::make_shared<Handle>(Handle{{fd, "a duplicate"}, old->open});
    p.keep(copy);
    overwrite_through(p, *copy);
}

void toggle_append(Player& p) {
    if (const HandlePtr handle = pick_kept(p)) {
        handle->open->appends = !handle->open->appends;
        must(::fcntl(handle->fd(), F_SETFL, handle->open->appends ? O_APPEND : 0), "F_SETFL");
        overwrite_through(p, *handle);
    }
}

/// Reading moves the offset too, so a plain write lands in the middle with no seek.
void read_then_write(Player& p) {
    const auto file = p.pick_file();
    if (!file)
        return;
    const HandlePtr handle = p.open(*file, O_RDWR);
    std::string start(p.random.up_to(std::min(file->node->size(), 64 * KiB)), '\0');
    must_transfer(::read(handle->fd(), start.data(), start.size()), start.size(), "read");
    verify_bytes(file->node->bytes.substr(0, start.size()), start, p.absolute(*file));
    handle->open->offset = start.size();
    p.touch(file->node);
    write_somehow(p, *handle, p.random.bytes(p.pick_length()));
}

void write_in_child(Player& p) {
    const HandlePtr handle = p.pick_writable();
    if (!handle)
        return;
    if (p.random.one_in(2))
        handle->seek(p.pick_offset(handle->node()));
    const std::string bytes = p.random.bytes(p.pick_length());
    const pid_t child = must(::fork(), "fork");
    if (child == 0)
        ::_exit(::write(handle->fd(), bytes.data(), bytes.size()) == std::ssize(bytes) ? 0 : 1);
    int status = 0;
    if (must(::waitpid(child, &status, 0), "waitpid") != child || status != 0)
        fail(ErrorKind::failed, "a child could not write: wait status {:#x}", status);
    handle->wrote(bytes);
}

void write_in_thread(Player& p) {
    if (const HandlePtr handle = p.pick_writable())
        std::async(std::launch::async, [&] { overwrite_through(p, *handle); }).get();
}

void reopen_through_proc(Player& p) {
    const HandlePtr old = pick_kept(p);
    if (!old || (old->node().mode & S_IWUSR) == 0)
        return;
    p.announce(old->open->node);
    const int fd = must(::open(old->descriptor.own_path().c_str(), O_WRONLY), "reopening");
    overwrite_through(p, *p.adopt(fd, old->open->node, O_WRONLY));
}

void make_tmpfile(Player& p) {
    const Entry folder = p.pick_folder();
    p.allow(folder.node, S_IWUSR);
    p.announce(folder.node);
    const Place place = p.place(folder);
    const int fd = ::openat(place.at, place.path(), O_TMPFILE | O_RDWR, 0640);
    if (!supported(fd, "O_TMPFILE"))
        return;
    const HandlePtr handle = p.adopt(fd, Player::make_node(S_IFREG | 0640), O_RDWR);
    handle->open->linkable = true;
    p.keep(handle);
    overwrite_through(p, *handle);
}

void link_tmpfile(Player& p) {
    for (const HandlePtr& handle : p.handles) {
        const auto vacancy = handle->open->linkable ? p.pick_vacancy() : std::nullopt;
        if (!vacancy)
            continue;
        p.prepare(*vacancy);
        const Place place = p.place(*vacancy);
        must(::linkat(AT_FDCWD, handle->descriptor.own_path().c_str(), place.at, place.path(),
                      AT_SYMLINK_FOLLOW),
             "linking an O_TMPFILE");
        handle->open->linkable = false;
        vacancy->folder->entries[vacancy->name] = handle->open->node;
        return p.touch(handle->open->node);
    }
}

void write_unlinked(Player& p) {
    const auto file = p.pick_file();
    if (!file)
        return;
    const HandlePtr handle = p.open(*file, O_RDWR);
    p.keep(handle);
    p.prepare(*file);
    must(::unlink(p.absolute(*file).c_str()), "unlink");
    file->folder->entries.erase(file->name);
    overwrite_through(p, *handle);
}

void hold_folder(Player& p) {
    const Entry folder = p.pick_folder();
    const Place place = p.place(folder);
    const int flags = p.random.among({O_RDONLY, O_PATH}) | O_DIRECTORY;
    p.held.push_back({{::openat(place.at, place.path(), flags), "a folder"}, folder.node});
}

void change_folder(Player& p) {
    const Entry folder = p.pick_folder();
    const std::string path = p.absolute(folder);
    must(p.random.one_in(2) ? ::chdir(path.c_str())
                            : ::fchdir(FileDescriptor::open(path, O_RDONLY).get()),
         "chdir");
    p.working_folder = folder.node;
}

}  // namespace

std::vector<Move> descriptor_moves() {
    return {{"keep_open", 8, keep_open},
            {"close", 6, close_kept},
            {"dup", 4, duplicate},
            {"toggle_append", 4, toggle_append},
            {"read_then_write", 4, read_then_write},
            {"child", 1, write_in_child},
            {"thread", 1, write_in_thread},
            {"reopen", 2, reopen_through_proc},
            {"tmpfile", 2, make_tmpfile},
            {"link_tmpfile", 6, link_tmpfile},
            {"write_unlinked", 2, write_unlinked},
            {"hold_folder", 3, hold_folder},
            {"chdir", 3, change_folder}};
}

}  // namespace pecos::player
