// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <vector>

namespace pecos::bench {

/// Its lines are for sh, and all run in one folder.
struct FileWorkload {
    std::string name, description;
    /// One command with its redirections.
    std::string command;
    /// These are not timed.
    std::string once = "true", before_each = "true";
    /// Otherwise it is there only for its pauses.
    bool is_timed = true;
};

std::vector<FileWorkload> file_workloads();

}  // namespace pecos::bench
