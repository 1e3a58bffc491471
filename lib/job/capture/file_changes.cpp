// SPDX-License-Identifier: MIT
#include "job/capture/file_changes.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

namespace pecos::job {
namespace {

using Change = FileChange::Kind;

/// A path that leads where the thread's does, when we follow it.
std::string as_seen_from_here(const Tracee& thread, std::uint64_t folder, const std::string& path) {
    if (!path.starts_with('/')) {
        const auto number = static_cast<int>(folder);
        return proc_path(thread.tid(),
                         number == AT_FDCWD ? "cwd/" : fmt::format("fd/{}/", number)) +
               path;
    }
    for (const auto& [theirs, ours] : {std::pair<std::string_view, const char*>{"/proc/self/", ""},
                                       {"/proc/thread-self/", ""},
                                       {"/dev/fd/", "fd/"},
                                       {"/dev/stdin", "fd/0"},
                                       {"/dev/stdout", "fd/1"},
                                       {"/dev/stderr", "fd/2"}}) {
        if (path.starts_with(theirs))
            return proc_path(thread.tid(), ours) + path.substr(theirs.size());
    }
    return path.starts_with("/proc/") ? "" : path;
}

/// Empty if it does not exist or has no name.
std::string canonical_path(const std::string& path) {
    const int opened = ::open(path.c_str(), O_PATH | O_CLOEXEC);
    if (opened < 0)
        return {};
    std::string name = read_link(FileDescriptor(opened, path).own_path());
    return strip_deleted(name) || !name.starts_with('/') ? "" : name;
}

std::string resolve(std::string path, bool follows_links) {
    constexpr int most_links = 40;
    for (int links = 0; links < most_links && !path.empty(); ++links) {
        if (std::string whole = follows_links ? canonical_path(path) : ""; !whole.empty())
            return whole;
        path.resize(path.find_last_not_of('/') + 1);
        const std::size_t slash = path.rfind('/');
        std::string folder = canonical_path(path.substr(0, slash + 1));
        if (folder.empty() || folder.starts_with("/proc/"))
            break;
        folder += folder.ends_with('/') ? "" : "/";
        path.replace(0, slash + 1, folder);
        struct stat status {};
        if (!follows_links || ::lstat(path.c_str(), &status) != 0 || !S_ISLNK(status.st_mode))
            return path;
        // A link to what is about to be made.
        const std::string target = read_link(path);
        path = target.starts_with('/') ? target : folder + target;
    }
    return {};
}

class CallReader {
public:
    explicit CallReader(const Tracee& thread) : thread_(thread) {}

    void add(std::uint64_t folder, const std::string& path, Change kind, bool may_create,
             bool follows_links) {
        const std::string found = resolve(as_seen_from_here(thread_, folder, path), follows_links);
        if (found.empty() || found.starts_with("/proc/") || found.starts_with("/sys/"))
            return;
        struct stat status {};
        if (::lstat(found.c_str(), &status) != 0) {
            if (may_create && errno == ENOENT)
                changes.push_back({found, kind, std::nullopt});
        } else if (kind == Change::remove || (kind != Change::make && S_ISREG(status.st_mode) &&
                                              ::access(found.c_str(), W_OK) == 0)) {
            changes.push_back({found, kind, status});
        }
    }

    void open(std::uint64_t folder, std::uint64_t path, std::uint64_t flags) {
        if ((flags & O_PATH) != 0 || (flags & O_TMPFILE) == O_TMPFILE)
            return;
        const bool creates = (flags & O_CREAT) != 0;
        const bool must_create = creates && (flags & O_EXCL) != 0;
        const bool only_reads = (flags & (O_ACCMODE | O_TRUNC)) == O_RDONLY;
        const Change kind = must_create || only_reads ? Change::make
                            : (flags & O_TRUNC) != 0  ? Change::truncate
                            : (flags & O_APPEND) != 0 ? Change::append
                                                      : Change::write;
        if (creates || !only_reads)
            add(folder, thread_.read_string(path), kind, creates,
                !must_create && (flags & O_NOFOLLOW) == 0);
    }

    void make(std::uint64_t folder, std::uint64_t path) {
        add(folder, thread_.read_string(path), Change::make, true, false);
    }

    void remove(std::uint64_t folder, std::uint64_t path, bool may_create = false) {
        add(folder, thread_.read_string(path), Change::remove, may_create, false);
    }

    void bind(std::uint64_t address, std::uint64_t size) {
        std::string bytes(std::min<std::size_t>(size & UINT32_MAX, sizeof(sockaddr_un)), '\0');
        thread_.read(address, std::as_writable_bytes(std::span(bytes)));
        const auto name = from_bytes<sockaddr_un>(bytes);
        if (name.sun_family == AF_UNIX && name.sun_path[0] != '\0')
            add(AT_FDCWD, bytes.c_str() + offsetof(sockaddr_un, sun_path), Change::make, true,
                false);
    }

    std::vector<FileChange> changes;

private:
    const Tracee& thread_;
};

}  // namespace

std::vector<FileChange> changes_by(const Tracee& thread, const Call& call) {
    CallReader reader(thread);
    const auto& [a, b, c, d, e, f] = call.args;
    switch (call.number) {
        case SYS_open:
            reader.open(AT_FDCWD, a, b);
            break;
        case SYS_openat:
            reader.open(a, b, c);
            break;
        case SYS_openat2:
            reader.open(a, b, thread.read<std::uint64_t>(c));
            break;
        case SYS_creat:
            reader.open(AT_FDCWD, a, O_WRONLY | O_CREAT | O_TRUNC);
            break;
        case SYS_truncate:
            reader.open(AT_FDCWD, a, O_WRONLY | O_TRUNC);
            break;
        case SYS_unlink:
        case SYS_rmdir:
            reader.remove(AT_FDCWD, a);
            break;
        case SYS_unlinkat:
            reader.remove(a, b);
            break;
        case SYS_rename:
            reader.remove(AT_FDCWD, a);
            reader.remove(AT_FDCWD, b, true);
            break;
        case SYS_renameat:
        case SYS_renameat2:
            reader.remove(a, b);
            reader.remove(c, d, true);
            break;
        case SYS_mkdir:
        case SYS_mknod:
            reader.make(AT_FDCWD, a);
            break;
        case SYS_mkdirat:
        case SYS_mknodat:
            reader.make(a, b);
            break;
        case SYS_link:
        case SYS_symlink:
            reader.make(AT_FDCWD, b);
            break;
        case SYS_linkat:
            reader.make(c, d);
            break;
        case SYS_symlinkat:
            reader.make(b, c);
            break;
        default:
            reader.bind(b, c);
    }
    return std::move(reader.changes);
}

}  // namespace pecos::job
