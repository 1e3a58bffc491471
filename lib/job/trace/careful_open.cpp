// SPDX-License-Identifier: MIT
#include "job/trace/careful_open.hpp"

#include <linux/openat2.h>
#include <sys/syscall.h>

#include "support/text.hpp"

namespace pecos::job {

FileDescriptor open_exactly(const std::string& path, int flags, mode_t mode, int root) {
    const open_how how{static_cast<unsigned>(flags | O_CLOEXEC), mode, RESOLVE_NO_SYMLINKS};
    const std::string name = root == AT_FDCWD ? path : "." + path;
    const auto opened =
        static_cast<int>(::syscall(SYS_openat2, root, name.c_str(), &how, sizeof how));
    if (opened < 0 && (errno == ENOENT || errno == ENOTDIR))
        return {};
    if (opened < 0 && errno == ELOOP)
        fail(ErrorKind::denied, "{} now leads through a symbolic link", quote(path));
    return {opened, path};
}

FileDescriptor reopen_as_owner(const FileDescriptor& file, int flags) {
    const std::string path = file.own_path();
    int opened = ::open(path.c_str(), flags | O_CLOEXEC);
    int code = errno;
    const mode_t mode = file.status().st_mode & ALLPERMS;
    if (opened < 0 && code == EACCES && ::chmod(path.c_str(), mode | S_IRUSR | S_IWUSR) == 0) {
        opened = ::open(path.c_str(), flags | O_CLOEXEC);
        code = errno;
        ::chmod(path.c_str(), mode);
    }
    errno = code;
    return {opened, file.name()};
}

}  // namespace pecos::job
