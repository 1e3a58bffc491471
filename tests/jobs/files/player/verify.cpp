// SPDX-License-Identifier: MIT
// How a player reads back. What a resume makes it do here must not draw on the seed.
#include <unistd.h>

#include "support/text.hpp"
#include "tests/jobs/files/player/player.hpp"

namespace pecos::player {

void Player::verify_touched() {
    for (const NodePtr& node : std::exchange(touched_, {})) {
        const std::optional<Entry> entry = find(node);
        if (!entry)
            continue;
        if (random.one_in(node->size() > 256 * KiB ? 16 : 3)) {
            verify_in_full(*node, absolute(*entry));
        } else {
            struct stat status {};
            must(::lstat(absolute(*entry).c_str(), &status), "lstat");
            verify_status(*node, status, absolute(*entry));
        }
    }
}

void Player::verify_all() {
    std::map<NodePtr, ino_t> inodes;
    std::map<ino_t, NodePtr> nodes;
    std::map<NodePtr, nlink_t> names;
    for (const Entry& entry : entries())
        ++names[entry.node];
    for (const Entry& entry : entries()) {
        const std::string path = absolute(entry);
        if (!inodes.contains(entry.node))
            verify_in_full(*entry.node, path);
        struct stat status {};
        must(::lstat(path.c_str(), &status), "lstat");
        if (!S_ISDIR(status.st_mode) && status.st_nlink != names.at(entry.node))
            fail(ErrorKind::failed, "{} has {} links, not {}", quote(path), status.st_nlink,
                 names.at(entry.node));
        if (inodes.emplace(entry.node, status.st_ino).first->second != status.st_ino)
            fail(ErrorKind::failed, "{} has parted from its other names", quote(path));
        if (nodes.emplace(status.st_ino, entry.node).first->second != entry.node)
            fail(ErrorKind::failed, "{} has become a name of another file", quote(path));
    }
    verify_open_things(inodes);
}

void Player::verify_open_things(const std::map<NodePtr, ino_t>& inodes) {
    const auto name_of = [&](const char* what, const NodePtr& node) {
        const std::optional<Entry> entry = find(node);
        return fmt::format("{} of {}", what, entry ? absolute(*entry) : "what has no name");
    };
    const auto verify_identity = [&](const NodePtr& node, int fd, const std::string& name) {
        struct stat status {};
        must(::fstatat(fd, "", &status, AT_EMPTY_PATH), "fstatat");
        if (inodes.contains(node) && inodes.at(node) != status.st_ino)
            fail(ErrorKind::failed, "{} leads to another inode", quote(name));
        // What has no name can only come back as a copy, of which the contents matter.
        if (inodes.contains(node))
            verify_status(*node, status, name);
    };
    verify_identity(working_folder, AT_FDCWD, name_of("the working folder", working_folder));
    for (const Held& one : held) {
        if (!S_ISSOCK(one.node->mode))
            verify_identity(one.node, one.descriptor.get(), name_of("a descriptor", one.node));
    }
    for (const HandlePtr& handle : handles) {
        const std::string name = name_of("a descriptor", handle->open->node);
        verify_identity(handle->open->node, handle->fd(), name);
        const std::size_t offset = must(::lseek(handle->fd(), 0, SEEK_CUR), "lseek");
        if (offset != handle->open->offset)
            fail(ErrorKind::failed, "{} is at {}, not {}", quote(name), offset,
                 handle->open->offset);
        if (handle->open->readable)
            verify_bytes(handle->node().bytes, read_whole(handle->fd()), name);
    }
    for (const Mapping& mapping : mappings) {
        if (const std::span<char> seen = mapping.backed(); !seen.empty())
            verify_bytes(mapping.node->bytes.substr(mapping.offset, seen.size()),
                         {seen.begin(), seen.end()}, name_of("a mapping", mapping.node));
    }
}

}  // namespace pecos::player
