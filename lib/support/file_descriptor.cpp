// SPDX-License-Identifier: MIT
#include "support/file_descriptor.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>
#include <array>

#include "support/fail.hpp"
#include "support/no_cancel.hpp"

namespace pecos {
namespace {

constexpr int lowest_own_number = STDERR_FILENO + 1;

int lifted(int fd) {
    if (fd < 0 || fd >= lowest_own_number)
        return fd;
    const bool closes_on_exec = (::fcntl(fd, F_GETFD) & FD_CLOEXEC) != 0;
    const int copy = ::fcntl(fd, closes_on_exec ? F_DUPFD_CLOEXEC : F_DUPFD, lowest_own_number);
    const int code = errno;
    ::close(fd);
    errno = code;
    return copy;
}

int open_out_of_reach(const char* path, int flags, mode_t mode) {
    if ((flags & O_ACCMODE) == O_RDONLY)
        return ::open(path, flags | O_CLOEXEC, mode);
    const StandardNumbersHeld held;
    return ::open(path, flags | O_CLOEXEC, mode);
}

}  // namespace

StandardNumbersHeld::StandardNumbersHeld() {
    for (int number = 0; number < lowest_own_number; ++number) {
        if (::fcntl(number, F_GETFD) >= 0)
            continue;
        const int plug = ::open("/", O_PATH | O_CLOEXEC);
        if (plug >= lowest_own_number)
            ::close(plug);
        else if (plug >= 0)
            held_[plug] = true;
    }
}

StandardNumbersHeld::~StandardNumbersHeld() {
    const int code = errno;
    const NoCancel no_cancel;
    for (int number = 0; number < lowest_own_number; ++number) {
        // The program may have put a file of its own there meanwhile.
        if (held_[number] && (::fcntl(number, F_GETFL) & O_PATH) != 0)
            ::close(number);
    }
    errno = code;
}

FileDescriptor::FileDescriptor(int fd, const std::string& name) : fd_(lifted(fd)) {
    if (fd_ < 0)
        fail_errno("cannot open {}", name);
    name_ = name;
}

FileDescriptor& FileDescriptor::operator=(FileDescriptor&& other) noexcept {
    if (this != &other) {
        close();
        fd_ = std::exchange(other.fd_, -1);
        name_ = std::move(other.name_);
    }
    return *this;
}

FileDescriptor FileDescriptor::open(const std::string& path, int flags, mode_t mode) {
    return {open_out_of_reach(path.c_str(), flags, mode), path};
}

void FileDescriptor::close() noexcept {
    if (fd_ < 0)
        return;
    const NoCancel no_cancel;
    ::close(std::exchange(fd_, -1));
}

FileDescriptor FileDescriptor::duplicate() const {
    return duplicate_of(fd_, name_);
}

FileDescriptor FileDescriptor::reopen(int flags) const {
    return {open_out_of_reach(own_path().c_str(), flags, 0), name_};
}

std::string FileDescriptor::own_path() const {
    return fmt::format("/proc/self/fd/{}", fd_);
}

struct stat FileDescriptor::status() const {
    struct stat status {};
    if (::fstat(fd_, &status) != 0)
        fail_errno("cannot examine {}", name_);
    return status;
}

std::size_t FileDescriptor::read_some(std::span<char> buffer) const {
    const ssize_t done = TEMP_FAILURE_RETRY(::read(fd_, buffer.data(), buffer.size()));
    if (done < 0)
        fail_errno("cannot read {}", name_);
    return done;
}

std::string FileDescriptor::read_to_end(std::size_t limit) const {
    std::string text;
    std::array<char, 65536> buffer;
    while (const std::size_t done = read_some(buffer)) {
        if (done > limit - text.size())
            fail(ErrorKind::invalid, "{} is larger than the limit of {} bytes", name_, limit);
        text.append(buffer.data(), done);
    }
    return text;
}

void FileDescriptor::write_all(std::string_view text) const {
    while (!text.empty()) {
        const ssize_t done = TEMP_FAILURE_RETRY(::write(fd_, text.data(), text.size()));
        if (done < 0)
            fail_errno("cannot write {}", name_);
        text.remove_prefix(done);
    }
}

void FileDescriptor::read_at(std::uint64_t offset, std::span<std::byte> buffer) const {
    while (!buffer.empty()) {
        const ssize_t done = TEMP_FAILURE_RETRY(::pread(fd_, buffer.data(), buffer.size(), offset));
        if (done < 0)
            fail_errno("cannot read {} at byte {}", name_, offset);
        if (done == 0)
            fail(ErrorKind::io, "cannot read {} at byte {}: the file ends there", name_, offset);
        buffer = buffer.subspan(done);
        offset += done;
    }
}

void FileDescriptor::write_at(std::uint64_t offset, std::span<const std::byte> bytes) const {
    while (!bytes.empty()) {
        const ssize_t done = TEMP_FAILURE_RETRY(::pwrite(fd_, bytes.data(), bytes.size(), offset));
        if (done < 0)
            fail_errno("cannot write {} at byte {}", name_, offset);
        bytes = bytes.subspan(done);
        offset += done;
    }
}

Ends make_pipe(int flags, const std::string& name) {
    std::array<int, 2> ends{};
    if (::pipe2(ends.data(), flags | O_CLOEXEC) != 0)
        fail_errno("cannot make {}", name);
    return {FileDescriptor(ends[0], name), FileDescriptor(ends[1], name)};
}

Ends make_socket_pair(int type, const std::string& name) {
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, type | SOCK_CLOEXEC, 0, ends.data()) != 0)
        fail_errno("cannot make {}", name);
    return {FileDescriptor(ends[0], name), FileDescriptor(ends[1], name)};
}

FileDescriptor duplicate_of(int number, const std::string& name) {
    return {::fcntl(number, F_DUPFD_CLOEXEC, lowest_own_number), name};
}

}  // namespace pecos
