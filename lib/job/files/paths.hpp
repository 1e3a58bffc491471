// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/identity.hpp"

namespace pecos::job {

/// Where a path leads. Both descriptors may be O_PATH.
struct Reached {
    /// Empty if the file was reached by no name of its own, as through a descriptor.
    FileDescriptor folder;
    std::string name;
    /// Empty if the name leads to nothing.
    FileDescriptor file;
};

/// Follows paths as the kernel would for one thread of the job.
class PathWalker {
public:
    explicit PathWalker(const Tracee& thread) : thread_(thread) {}

    /// `folder` is the thread's descriptor, or AT_FDCWD. All is empty if its call would fail.
    [[nodiscard]] Reached walk(int folder, const std::string& path, bool follows_last);
    /// Its descriptor, or an empty one if it has none by that number.
    [[nodiscard]] FileDescriptor descriptor(int number);

private:
    Reached walk_from(const FileDescriptor& start, std::string path, bool follows_last);
    FileDescriptor enter(const FileDescriptor& start, const std::string& path);
    [[nodiscard]] FileDescriptor its_own(const char* name) const;

    Tracee thread_;
    FileDescriptor handle_;
    int links_left_ = 0;
};

}  // namespace pecos::job
