// SPDX-License-Identifier: MIT
#pragma once

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>
#include <array>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// Returns a system call's result, or throws for errno.
template <typename Result>
Result checked(Result result, const char* action) {
    if (result < 0)
        fail_errno("cannot {}", action);
    return result;
}

/// Of a pipe, the one for reading comes first.
using Ends = std::array<FileDescriptor, 2>;

inline Ends make_pipe(int flags = 0) {
    std::array<int, 2> ends{};
    checked(::pipe2(ends.data(), flags | O_CLOEXEC), "make a pipe");
    return {FileDescriptor(ends[0], "a pipe"), FileDescriptor(ends[1], "a pipe")};
}

inline Ends make_socket_pair(int type) {
    std::array<int, 2> ends{};
    checked(::socketpair(AF_UNIX, type | SOCK_CLOEXEC, 0, ends.data()), "make a socket pair");
    return {FileDescriptor(ends[0], "a socket"), FileDescriptor(ends[1], "a socket")};
}

/// Of a descriptor that no FileDescriptor owns.
inline FileDescriptor duplicate_of(int number, const std::string& name) {
    return {::fcntl(number, F_DUPFD_CLOEXEC, 0), name};
}

/// Whether a read would return at once.
inline bool is_readable(int descriptor) {
    pollfd ready{descriptor, POLLIN, 0};
    return ::poll(&ready, 1, 0) == 1;
}

/// Whether our descriptor `number` leads to that file.
inline bool leads_to(int number, const struct stat& file) {
    struct stat own {};
    return ::fstat(number, &own) == 0 && own.st_dev == file.st_dev && own.st_ino == file.st_ino;
}

}  // namespace pecos::job
