// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/tracee.hpp"

namespace pecos::job {

/// What a system call is about to do to one path, if it succeeds.
struct FileChange {
    enum class Kind {
        /// It fails if something is there.
        make,
        append,
        write,
        truncate,
        /// Takes the name away, or gives it to something else.
        remove,
    };

    /// Absolute, and through no symbolic link.
    std::string path;
    Kind kind;
    /// What is there now.
    std::optional<struct stat> status;
};

/// For a call that the filter reports as changing files. What can have no effect is left out.
std::vector<FileChange> changes_by(const Tracee& thread, const Call& call);

}  // namespace pecos::job
