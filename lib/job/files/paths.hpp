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

    /// Each as it was when first asked for, since the job waits for every look.
    const Look& look() { return seen ? *seen : seen.emplace(look_at(file)); }
    const Look& folder_look() {
        return seen_folder ? *seen_folder : seen_folder.emplace(look_at(folder));
    }
    /// Its folder, as a file.
    Reached above() { return {{}, {}, folder.duplicate(), folder_look()}; }

    std::optional<Look> seen = {}, seen_folder = {};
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
    Reached walk_from(FileDescriptor start, std::string path, bool follows_last);
    FileDescriptor enter(FileDescriptor start, const std::string& path);
    [[nodiscard]] FileDescriptor its_own(const char* name);

    Tracee thread_;
    FileDescriptor handle_, in_proc_;
    int links_left_ = 0;
};

}  // namespace pecos::job
