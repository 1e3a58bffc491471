// SPDX-License-Identifier: MIT
// What a tree of files should be, or is.
#pragma once

#include <sys/stat.h>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "support/fail.hpp"

namespace pecos::player {

struct Node;
using NodePtr = std::shared_ptr<Node>;

/// An inode.
struct Node {
    mode_t mode = 0;
    uid_t owner = 0;
    gid_t group = 0;
    /// A file's contents, or a symlink's target.
    std::string bytes = {};
    std::map<std::string, std::string> xattrs = {};
    std::map<std::string, NodePtr> entries = {};
    /// As last seen; nothing between a change and the next look.
    std::optional<std::int64_t> mtime_ns = {};
    /// While there is one, the kernel moves the mtime when it sees fit.
    int mappings = 0;

    [[nodiscard]] bool is_file() const { return S_ISREG(mode); }
    [[nodiscard]] bool is_folder() const { return S_ISDIR(mode); }
    [[nodiscard]] bool is_symlink() const { return S_ISLNK(mode); }
    [[nodiscard]] bool is_readable() const { return (mode & S_IRUSR) != 0; }
    [[nodiscard]] std::size_t size() const { return bytes.size(); }
    void put(std::size_t offset, const std::string& data);
};

/// A name. The top has no folder, and a vacant name no node.
struct Entry {
    NodePtr folder;
    std::string name;
    NodePtr node;
    /// From the top, which is ".".
    std::string path;

    [[nodiscard]] Entry child(const std::string& child_name) const;
    [[nodiscard]] bool contains(const Entry& other) const;
};

/// The times that players set are before this, and the clock's are after.
inline constexpr std::int64_t chosen_times_end = 1'500'000'000;

/// Folders come before what is in them.
std::vector<Entry> list_entries(const NodePtr& top);
/// Reads all that is under `path`, but for the folder that pecos may keep while a job runs.
NodePtr scan(const std::string& path);
/// A line for each name under `path`, with all that is the same in every run of a seed.
std::string describe(const std::string& path);

/// These throw, and say how the real thing differs. They learn an mtime that is not known.
void verify_status(Node& node, const struct stat& status, const std::string& name);
void verify_bytes(const std::string& expected, const std::string& found, const std::string& name);
/// Also the xattrs, and the contents or the names inside.
void verify_in_full(Node& node, const std::string& path);

/// The result of a system call, which throws if it failed.
template <typename T>
T must(T result, const char* call) {
    if (result < 0)
        fail_errno("{} failed", call);
    return result;
}

/// The same for a call that not every filesystem has. Returns whether this one does.
bool supported(long result, const char* call);
/// For a call that must take all of `size` bytes.
void must_transfer(ssize_t result, std::size_t size, const char* call);
std::string read_whole(int descriptor);

}  // namespace pecos::player
