// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/finder.hpp"

namespace pecos::job {

struct RotatedLog {
    std::string path;
    Spot spot;
    bool is_compressed = false;
};

/// The files that logrotate or its like may have made of the log at `path` since that time: beside
/// it or one folder down, and named like it but for a number, a date or a compressor's ending.
std::vector<RotatedLog> rotated_from(const std::string& path, std::int64_t since_ns);

}  // namespace pecos::job
