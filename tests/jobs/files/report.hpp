// SPDX-License-Identifier: MIT
#pragma once

#include <fmt/core.h>
#include <cstdlib>
#include <fstream>
#include <string>

namespace pecos::test {

/// Prints a line of figures. ctest hides what a passing test prints, so REPORT names a file too.
inline void report(const std::string& line) {
    fmt::print("{}\n", line);
    std::fflush(stdout);
    if (const char* path = std::getenv("REPORT"))
        std::ofstream(path, std::ios::app) << line << '\n';
}

}  // namespace pecos::test
