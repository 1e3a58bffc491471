// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/descriptor_tools.hpp"

namespace pecos::job {

/// Follows no symbolic link, so that no one can lead a resume by root to another file.
/// The descriptor is empty if the file is not there. `root` stands for "/".
FileDescriptor open_exactly(const std::string& path, int flags, mode_t mode = 0,
                            int root = AT_FDCWD);

/// A descriptor that pecos was started with and that leads to the file at `path`, for reading or
/// for writing; or an empty one. Whoever gave it may have had more rights than we have.
FileDescriptor given_descriptor_of(const std::string& path, int access);

/// As FileDescriptor::reopen(), even if its mode forbids that. A program may make a file of its own
/// read-only and go on writing it, or may have been given another's.
FileDescriptor reopen_regardless(const FileDescriptor& file, int flags);

}  // namespace pecos::job
