// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <vector>

namespace pecos::test {

/// A place in the source that flushes, fences or streams.
struct Site {
    std::string file;
    int line = 0;
    std::string call;
    /// It goes past the macros of kmod/core/host.h, so that no test could drop it.
    bool is_raw = false;
};

/// `path` is a file or a folder of the source tree.
std::vector<Site> sites_in(const std::string& path);

}  // namespace pecos::test
