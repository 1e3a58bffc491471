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

/// What waits in it, which stays there.
std::string peek_pipe(const FileDescriptor& pipe);

}  // namespace pecos::job
