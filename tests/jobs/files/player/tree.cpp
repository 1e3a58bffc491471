// SPDX-License-Identifier: MIT
#include "tests/jobs/files/player/tree.hpp"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <algorithm>
#include <array>
#include <filesystem>
#include <set>

#include "support/file_descriptor.hpp"
#include "support/text.hpp"

namespace pecos::player {
namespace {

constexpr std::int64_t second_ns = 1'000'000'000;

std::int64_t mtime_of(const struct stat& status) {
    return status.st_mtim.tv_sec * second_ns + status.st_mtim.tv_nsec;
}

struct stat status_of(const std::string& path) {
    struct stat status {};
    if (::lstat(path.c_str(), &status) != 0)
        fail_errno("cannot find {}", quote(path));
    return status;
}

std::set<std::string> names_in(const std::string& folder) {
    std::set<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator(folder)) {
        if (const std::string name = entry.path().filename(); !name.starts_with(".pecos-"))
            names.insert(name);
    }
    return names;
}

std::map<std::string, std::string> xattrs_of(const std::string& path) {
    std::map<std::string, std::string> xattrs;
    std::array<char, 4096> names, value;
    const ssize_t size = ::llistxattr(path.c_str(), names.data(), names.size());
    if (!supported(size, "llistxattr"))
        return xattrs;
    for (const char* name = names.data(); name < names.data() + size;
         name += std::char_traits<char>::length(name) + 1) {
        if (std::string_view(name).starts_with("user."))
            xattrs[name].assign(
                value.data(),
                must(::lgetxattr(path.c_str(), name, value.data(), value.size()), "lgetxattr"));
    }
    return xattrs;
}

std::string bytes_of(const Node& node, const std::string& path) {
    if (node.is_symlink())
        return std::filesystem::read_symlink(path);
    return node.is_file() ? read_whole(FileDescriptor::open(path, O_RDONLY).get()) : "";
}

std::string show_xattrs(const std::map<std::string, std::string>& xattrs) {
    std::string text;
    for (const auto& [name, value] : xattrs)
        text += fmt::format(" {}={:x}", name, std::hash<std::string>()(value));
    return "{" + text + " }";
}

NodePtr scan_once(const std::string& path, std::map<ino_t, NodePtr>& seen) {
    const struct stat status = status_of(path);
    NodePtr& node = seen[status.st_ino];
    if (node)
        return node;
    node = std::make_shared<Node>(Node{status.st_mode, status.st_uid, status.st_gid});
    node->mtime_ns = mtime_of(status);
    if (!node->is_readable())
        return node;
    node->bytes = bytes_of(*node, path);
    node->xattrs = xattrs_of(path);
    if (node->is_folder()) {
        for (const std::string& name : names_in(path))
            node->entries[name] = scan_once(fmt::format("{}/{}", path, name), seen);
    }
    return node;
}

}  // namespace

void Node::put(std::size_t offset, const std::string& data) {
    if (data.empty())
        return;
    bytes.resize(std::max(size(), offset + data.size()));
    bytes.replace(offset, data.size(), data);
}

Entry Entry::child(const std::string& child_name) const {
    const auto found = node->entries.find(child_name);
    return {node, child_name, found == node->entries.end() ? nullptr : found->second,
            folder ? path + "/" + child_name : child_name};
}

bool Entry::contains(const Entry& other) const {
    return !folder || other.path == path || other.path.starts_with(path + "/");
}

std::vector<Entry> list_entries(const NodePtr& top) {
    std::vector<Entry> all{{nullptr, "", top, "."}};
    for (std::size_t i = 0; i < all.size(); ++i) {
        const NodePtr node = all[i].node;
        for (const auto& [name, inside] : node->entries)
            all.push_back(all[i].child(name));
    }
    return all;
}

NodePtr scan(const std::string& path) {
    std::map<ino_t, NodePtr> seen;
    return scan_once(path, seen);
}

std::string describe(const std::string& path) {
    std::string text;
    std::map<NodePtr, std::string> first_names;
    for (const Entry& entry : list_entries(scan(path))) {
        const Node& node = *entry.node;
        const std::int64_t mtime = node.mtime_ns.value_or(0);
        text += fmt::format(
            "{} mode {:o} owner {}:{} links {} inode of {} size {} hash {:x} mtime {} xattrs {}\n",
            quote(entry.path), node.mode, node.owner, node.group,
            status_of(path + "/" + entry.path).st_nlink,
            quote(first_names.emplace(entry.node, entry.path).first->second), node.size(),
            std::hash<std::string>()(node.bytes),
            mtime < chosen_times_end * second_ns ? std::to_string(mtime) : "recent",
            show_xattrs(node.xattrs));
    }
    return text;
}

void verify_status(Node& node, const struct stat& status, const std::string& name) {
    const auto expect = [&](const char* what, std::int64_t found, std::int64_t expected) {
        if (found != expected)
            fail(ErrorKind::failed, "{} has the {} {}, not {}", quote(name), what, found, expected);
    };
    if (status.st_mode != node.mode)
        fail(ErrorKind::failed, "{} has the mode {:o}, not {:o}", quote(name), status.st_mode,
             node.mode);
    expect("owner", status.st_uid, node.owner);
    expect("group", status.st_gid, node.group);
    if (node.is_file())
        expect("size", status.st_size, node.size());
    if (node.mappings != 0)
        return;
    expect("mtime", mtime_of(status), node.mtime_ns.value_or(mtime_of(status)));
    node.mtime_ns = mtime_of(status);
}

void verify_bytes(const std::string& expected, const std::string& found, const std::string& name) {
    if (found == expected)
        return;
    if (found.size() != expected.size())
        fail(ErrorKind::failed, "{} has {} bytes, not {}", quote(name), found.size(),
             expected.size());
    const auto first = std::ranges::mismatch(found, expected).in1 - found.begin();
    const auto last =
        found.rend() - std::mismatch(found.rbegin(), found.rend(), expected.rbegin()).first - 1;
    fail(ErrorKind::failed, "{} differs from byte {} to {} of {}: the first is {:#x}, not {:#x}",
         quote(name), first, last, found.size(), found[first] & 0xff, expected[first] & 0xff);
}

void verify_in_full(Node& node, const std::string& path) {
    const struct stat status = status_of(path);
    // First the names, which say more than the mtime that changed with them.
    if (node.is_folder() && S_ISDIR(status.st_mode)) {
        std::set<std::string> found = names_in(path);
        for (const auto& [name, inside] : node.entries) {
            if (found.erase(name) == 0)
                fail(ErrorKind::failed, "{} lacks {}", quote(path), quote(name));
        }
        if (!found.empty())
            fail(ErrorKind::failed, "{} should not have {}", quote(path), quote(*found.begin()));
    }
    if (node.is_readable() && status.st_mode == node.mode) {
        verify_bytes(node.bytes, bytes_of(node, path), path);
        if (const auto xattrs = xattrs_of(path); xattrs != node.xattrs)
            fail(ErrorKind::failed, "{} has the xattrs {}, not {}", quote(path),
                 show_xattrs(xattrs), show_xattrs(node.xattrs));
    }
    verify_status(node, status, path);
}

bool supported(long result, const char* call) {
    if (result < 0 && errno == EOPNOTSUPP)
        return false;
    must(result, call);
    return true;
}

void must_transfer(ssize_t result, std::size_t size, const char* call) {
    if (static_cast<std::size_t>(must(result, call)) != size)
        fail(ErrorKind::failed, "{} took {} of {} bytes", call, result, size);
}

std::string read_whole(int descriptor) {
    struct stat status {};
    must(::fstat(descriptor, &status), "fstat");
    std::string bytes(status.st_size, '\0');
    must_transfer(::pread(descriptor, bytes.data(), bytes.size(), 0), bytes.size(), "pread");
    return bytes;
}

}  // namespace pecos::player
