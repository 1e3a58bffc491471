// SPDX-License-Identifier: MIT
// A job may work in a folder that has been removed, or have one open. Such a folder is empty for
// good, and all that sets it apart is where its ".." leads. So the image has the path of a stand-in
// there, which a resume makes, gives to the job, and removes.
#pragma once

#include <set>

#include "job/files/identity.hpp"

namespace pecos::job {

/// The folder itself, or else the first above it that has not been removed. Empty if that is beyond
/// reach.
FileDescriptor nearest_named_folder(const FileDescriptor& folder);
/// Postpones the cut if no resume could make it.
std::string stand_in_for(const FileDescriptor& removed);
/// Without the stand-ins at its end.
std::string real_part_of(std::string path);

class StandInFolders {
public:
    /// It takes over what an attempt that was killed has left.
    void make(const std::string& path);
    void remove_all();

private:
    std::set<std::string, std::greater<>> made_;
};

}  // namespace pecos::job
