// SPDX-License-Identifier: MIT
#include "job/trace/careful_open.hpp"

#include <linux/openat2.h>
#include <sys/syscall.h>

#include "job/trace/procfs.hpp"
#include "support/text.hpp"

namespace pecos::job {

FileDescriptor open_exactly(const std::string& path, int flags, mode_t mode, int root) {
    const open_how how{static_cast<unsigned>(flags | O_CLOEXEC), mode, RESOLVE_NO_SYMLINKS};
    const std::string name = root == AT_FDCWD ? path : "." + path;
    const auto opened =
        static_cast<int>(::syscall(SYS_openat2, root, name.c_str(), &how, sizeof how));
    if (opened < 0 && (errno == ENOENT || errno == ENOTDIR))
        return {};
    if (opened < 0 && errno == EACCES && (flags & O_PATH) != 0) {
        for (const int access : {O_WRONLY, O_RDONLY}) {
            if (const FileDescriptor given = given_descriptor_of(path, access))
                return given.reopen(O_PATH);
        }
        errno = EACCES;
    }
    if (opened < 0 && errno == ELOOP)
        fail(ErrorKind::denied, "{} now leads through a symbolic link", quote(path));
    return {opened, path};
}

FileDescriptor given_descriptor_of(const std::string& path, int access) {
    for (const int number : numbered_entries("/proc/self/fd")) {
        const int has = ::fcntl(number, F_GETFL) & O_ACCMODE;
        if (::fcntl(number, F_GETFD) == 0 && (has == access || has == O_RDWR) &&
            read_link(fmt::format("/proc/self/fd/{}", number)) == path)
            return duplicate_of(number, path);
    }
    return {};
}

FileDescriptor reopen_regardless(const FileDescriptor& file, int flags) {
    const std::string path = file.own_path();
    int opened = ::open(path.c_str(), flags | O_CLOEXEC);
    int code = errno;
    const mode_t mode = file.status().st_mode & ALLPERMS;
    if (opened < 0 && code == EACCES && ::chmod(path.c_str(), mode | S_IRUSR | S_IWUSR) == 0) {
        opened = ::open(path.c_str(), flags | O_CLOEXEC);
        code = errno;
        ::chmod(path.c_str(), mode);
    }
    if (opened < 0 && code == EACCES) {
        FileDescriptor given = given_descriptor_of(file.name(), flags & O_ACCMODE);
        if (leads_to(given.get(), file.status()))
            return given;
    }
    errno = code;
    return {opened, file.name()};
}

}  // namespace pecos::job
