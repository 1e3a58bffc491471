// SPDX-License-Identifier: MIT
#include "job/files/paths.hpp"

#include <linux/magic.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

namespace pecos::job {
namespace {

bool is_in_proc(const FileDescriptor& folder) {
    struct statfs filesystem {};
    return ::fstatfs(folder.get(), &filesystem) == 0 && filesystem.f_type == PROC_SUPER_MAGIC;
}

}  // namespace

FileDescriptor PathWalker::its_own(const char* name) {
    if (FileDescriptor own = in_proc_ ? open_place(in_proc_.get(), name, 0) : FileDescriptor())
        return own;
    // What we had may be of an earlier thread with this id.
    in_proc_ = FileDescriptor::open(proc_path(thread_.tid(), ""), O_PATH);
    return {::openat(in_proc_.get(), name, O_PATH | O_CLOEXEC), proc_path(thread_.tid(), name)};
}

FileDescriptor PathWalker::descriptor(int number) {
    if (!handle_)
        handle_ = thread_.open_handle();
    auto copy = static_cast<int>(::syscall(SYS_pidfd_getfd, handle_.get(), number, 0));
    if (copy < 0 && errno == ESRCH) {
        // The handle is of an earlier thread with this id.
        handle_ = thread_.open_handle();
        copy = static_cast<int>(::syscall(SYS_pidfd_getfd, handle_.get(), number, 0));
    }
    return copy < 0 && errno == EBADF ? FileDescriptor() : FileDescriptor(copy, "a job's file");
}

FileDescriptor PathWalker::enter(FileDescriptor start, const std::string& path) {
    const open_how how{O_PATH | O_DIRECTORY | O_CLOEXEC, 0, RESOLVE_NO_SYMLINKS};
    const auto opened =
        static_cast<int>(::syscall(SYS_openat2, start.get(), path.c_str(), &how, sizeof how));
    if (opened >= 0 || errno == EMFILE || errno == ENFILE || errno == ENOMEM)
        return {opened, path};
    // Links are followed by hand, since "/proc/self" would lead to us.
    return errno == ELOOP ? walk_from(std::move(start), path, true).file : FileDescriptor();
}

Reached PathWalker::walk_from(FileDescriptor start, std::string path, bool follows_last) {
    if (path.starts_with('/')) {
        const std::size_t first = path.find_first_not_of('/');
        return walk_from(its_own("root"), first == path.npos ? "." : path.substr(first),
                         follows_last);
    }
    path.resize(path.find_last_not_of('/') + 1);
    const std::size_t slash = path.rfind('/');
    Reached reached{
        slash == path.npos ? std::move(start) : enter(std::move(start), path.substr(0, slash)),
        path.substr(slash + 1),
        {}};
    if (!reached.folder)
        return {};
    reached.file = open_place(reached.folder.get(), reached.name);
    if (!reached.file)
        return errno == ENOENT ? std::move(reached) : Reached();
    if (reached.name == "." || reached.name == "..")
        return {{}, {}, std::move(reached.file)};
    if (!follows_last || !S_ISLNK(reached.look().status.st_mode))
        return reached;

    if (--links_left_ < 0)
        return {};
    if (is_in_proc(reached.folder)) {
        const bool is_self = reached.name == "self" || reached.name == "thread-self";
        return {{}, {}, is_self ? its_own(".") : open_place(reached.folder.get(), reached.name, 0)};
    }
    const std::string target = link_target_of(reached.file);
    return target.empty() ? Reached() : walk_from(std::move(reached.folder), target, true);
}

Reached PathWalker::walk(int folder, const std::string& path, bool follows_last) {
    constexpr int most_links = 40;
    links_left_ = most_links;
    if (path.starts_with('/'))
        return walk_from({}, path, follows_last);
    FileDescriptor start = folder == AT_FDCWD ? its_own("cwd") : descriptor(folder);
    if (!start || path.empty())
        return {{}, {}, std::move(start)};
    return walk_from(std::move(start), path, follows_last);
}

}  // namespace pecos::job
