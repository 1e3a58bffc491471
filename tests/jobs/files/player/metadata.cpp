// SPDX-License-Identifier: MIT
// Moves that change modes, owners, times and xattrs, by path and by descriptor.
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "tests/jobs/files/player/player.hpp"

namespace pecos::player {
namespace {

/// A descriptor of the node if one is kept, and half the time; otherwise -1.
int maybe_descriptor(Player& p, const NodePtr& node) {
    for (const HandlePtr& handle : p.handles) {
        if (handle->open->node == node && p.random.one_in(2))
            return handle->fd();
    }
    return -1;
}

void change_mode(Player& p) {
    const auto entry = p.pick([](const Entry& e) { return !e.node->is_symlink(); }, true);
    if (!entry)
        return;
    const mode_t bits = entry->node->is_folder()
                            ? p.random.among<mode_t>({0755, 0700, 0555, 0500, 0775})
                            : p.random.among<mode_t>({0644, 0600, 0755, 0666, 0444, 0400, 0200, 0});
    p.announce(entry->node);
    const Place place = p.place(*entry);
    if (const int fd = maybe_descriptor(p, entry->node); fd >= 0)
        must(::fchmod(fd, bits), "fchmod");
    else
        must(place.is_plain() ? ::chmod(place.path(), bits)
                              : ::fchmodat(place.at, place.path(), bits, 0),
             "chmod");
    entry->node->mode = (entry->node->mode & S_IFMT) | bits;
}

void change_owner(Player& p) {
    const auto entry = p.pick([](const Entry&) { return ::geteuid() == 0; });
    if (!entry)
        return;
    Node& node = *entry->node;
    const uid_t owner = p.random.among({0, 1001, 1002});
    const gid_t group = p.random.among({0, 1001, 1002});
    p.announce(entry->node);
    const Place place = p.place(*entry);
    if (const int fd = maybe_descriptor(p, entry->node); fd >= 0)
        must(::fchown(fd, owner, group), "fchown");
    else if (!place.is_plain())
        must(::fchownat(place.at, place.path(), owner, group, AT_SYMLINK_NOFOLLOW), "fchownat");
    else
        must((node.is_file() ? ::chown : ::lchown)(place.path(), owner, group), "chown");
    node.owner = owner;
    node.group = group;
}

void change_time(Player& p) {
    const auto entry = p.pick([](const Entry& e) { return e.node->mappings == 0; }, true);
    if (!entry)
        return;
    const time_t seconds = chosen_times_end - 1 - p.random.below(500'000'000);
    const bool whole = !entry->node->is_symlink() && p.random.one_in(4);
    const long rest = whole ? 0 : p.random.below(1'000'000'000);
    const std::array<timespec, 2> times{{{0, UTIME_OMIT}, {seconds, rest}}};
    const std::array<timeval, 2> coarse_times{{{seconds, 0}, {seconds, 0}}};
    p.announce(entry->node);
    const Place place = p.place(*entry);
    if (const int fd = maybe_descriptor(p, entry->node); fd >= 0)
        must(::futimens(fd, times.data()), "futimens");
    else if (whole && place.is_plain())
        must(::syscall(SYS_utimes, place.path(), coarse_times.data()), "utimes");
    else
        must(::utimensat(place.at, place.path(), times.data(), AT_SYMLINK_NOFOLLOW), "utimensat");
    entry->node->mtime_ns = seconds * 1'000'000'000 + rest;
}

void change_xattr(Player& p) {
    const auto entry =
        p.pick([](const Entry& e) { return e.node->is_file() || e.node->is_folder(); }, true);
    if (!entry)
        return;
    const char* name = p.random.among({"user.one", "user.two", "user.three"});
    const std::string path = p.absolute(*entry), value = p.random.bytes(p.random.below(300));
    p.allow(entry->node, S_IWUSR);
    p.announce(entry->node);
    const int fd = maybe_descriptor(p, entry->node);
    const bool follows = p.random.one_in(2);
    if (entry->node->xattrs.contains(name) && p.random.one_in(2)) {
        must(fd >= 0 ? ::fremovexattr(fd, name)
                     : (follows ? ::removexattr : ::lremovexattr)(path.c_str(), name),
             "removexattr");
        entry->node->xattrs.erase(name);
    } else if (supported(fd >= 0 ? ::fsetxattr(fd, name, value.data(), value.size(), 0)
                                 : (follows ? ::setxattr : ::lsetxattr)(
                                       path.c_str(), name, value.data(), value.size(), 0),
                         "setxattr")) {
        entry->node->xattrs[name] = value;
    }
}

}  // namespace

std::vector<Move> metadata_moves() {
    return {{"chmod", 8, change_mode},
            {"chown", 4, change_owner},
            {"utimensat", 10, change_time},
            {"xattr", 8, change_xattr}};
}

}  // namespace pecos::player
