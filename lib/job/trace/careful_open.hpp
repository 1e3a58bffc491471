// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/descriptor_tools.hpp"

namespace pecos::job {

/// Follows no symbolic link, so that no one can lead a resume by root to another file.
/// The descriptor is empty if the file is not there. `root` stands for "/".
FileDescriptor open_exactly(const std::string& path, int flags, mode_t mode = 0,
                            int root = AT_FDCWD);

/// As FileDescriptor::reopen(), even if the mode of a file of our own forbids it: a program may
/// make a file read-only and go on writing it.
FileDescriptor reopen_as_owner(const FileDescriptor& file, int flags);

}  // namespace pecos::job
