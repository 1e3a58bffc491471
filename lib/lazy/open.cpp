// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <unistd.h>
#include <filesystem>

#include "lazy/workspace.hpp"
#include "media/file_medium.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::lazy {
namespace {

bool is_dax_device(const struct stat& status) {
    std::error_code ignored;
    const std::string link =
        fmt::format("/sys/dev/char/{}:{}/subsystem", major(status.st_rdev), minor(status.st_rdev));
    return S_ISCHR(status.st_mode) &&
           std::filesystem::read_symlink(link, ignored).filename() == "dax";
}

struct stat lock_and_examine(const FileDescriptor& file) {
    if (::flock(file.get(), LOCK_EX | LOCK_NB) != 0) {
        if (errno == EWOULDBLOCK)
            fail(ErrorKind::busy, "{} is in use by another run", file.name());
        fail_errno("cannot lock {}", file.name());
    }
    struct stat status {};
    if (::fstat(file.get(), &status) != 0)
        fail_errno("cannot examine {}", file.name());
    if (!S_ISREG(status.st_mode) && !is_dax_device(status))
        fail(ErrorKind::invalid, "{} is neither a file nor a DAX device", file.name());
    return status;
}

std::string folder_of(const std::string& path) {
    std::error_code ignored;
    const std::string folder = std::filesystem::weakly_canonical(path, ignored).parent_path();
    return folder.empty() ? "." : folder;
}

/// Refuses before a file is made or discarded, and without filling the disk to find out.
void check_free_space(const std::string& path, std::uint64_t size) {
    struct stat status {};
    struct statvfs disk {};
    const bool exists = ::stat(path.c_str(), &status) == 0;
    if ((exists && !S_ISREG(status.st_mode)) ||
        ::statvfs((exists ? path : folder_of(path)).c_str(), &disk) != 0 || disk.f_blocks == 0)
        return;
    const std::uint64_t room = disk.f_bfree * disk.f_frsize + (exists ? status.st_blocks * 512 : 0);
    if (size > room)
        fail(ErrorKind::no_space, "{} needs {}, and its filesystem has room for {}", path,
             format_size(size), format_size(room));
}

/// A store to a hole in a full filesystem would be a SIGBUS.
void allocate(const FileDescriptor& file, std::uint64_t size) {
    if (const int code = ::posix_fallocate(file.get(), 0, static_cast<off_t>(size)))
        throw system_error(code, "cannot make room in " + file.name());
}

bool resume_or_format_file(const FileDescriptor& file, const Options& options) {
    media::FileMedium before(file.duplicate());
    const Found found = inspect(before, options);
    const std::uint64_t size = Layout(options).size;
    if (found == Found::workspace) {
        allocate(file, size);
        return true;
    }
    check_free_space(file.name(), size);
    if (found == Found::discarded) {
        discard(before);
        if (::ftruncate(file.get(), sizeof(std::uint64_t)) != 0)
            fail_errno("cannot empty {}", file.name());
    }
    allocate(file, size);
    // What is left of the file is blank, and the fences of format() make that durable.
    media::FileMedium after(file.duplicate());
    format(after, options, Found::blank);

    const auto folder = FileDescriptor::open(folder_of(file.name()), O_RDONLY | O_DIRECTORY);
    if (::fsync(folder.get()) != 0)
        fail_errno("cannot sync {}", folder.name());
    return false;
}

}  // namespace

Workspace Workspace::open(const std::string& path, const Options& options) {
    const Layout layout(options);
    if (::access(path.c_str(), F_OK) != 0) {
        // Under /dev, a mistyped device would become a file in RAM.
        if (folder_of(path) == "/dev")
            fail(ErrorKind::not_found, "there is no device {}", path);
        check_free_space(path, layout.size);
    }
    FileDescriptor file = FileDescriptor::open(path, O_RDWR | O_CREAT | O_NOCTTY, 0666);
    const bool is_file = S_ISREG(lock_and_examine(file).st_mode);

    bool resumed = is_file && resume_or_format_file(file, options);
    auto memory = std::make_shared<MappedMemory>(std::move(file));
    if (!is_file)
        resumed = resume_or_format(memory->medium(), options);
    check_health(memory->medium(), layout);
    return detail::State::attach(std::move(memory), options, resumed);
}

}  // namespace pecos::lazy
