// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <vector>

#include "support/scratch_folder.hpp"

namespace pecos::test {

/// A folder on a filesystem of some type, which any user may enter.
class Ground {
public:
    /// Mounts one unless /var/tmp or /dev/shm is of that type. The process must have one thread.
    explicit Ground(const std::string& type);
    Ground(const Ground&) = delete;
    ~Ground();

    [[nodiscard]] std::string path() const { return folder_.path(); }
    /// Why there is none to be had here, or nothing.
    [[nodiscard]] const std::string& obstacle() const { return obstacle_; }

private:
    void mount(const std::string& type);

    ScratchFolder folder_;
    std::string obstacle_;
    bool mounted_ = false;
};

/// Runs a tool that may be in /usr/sbin. Returns what it says if it fails, and otherwise nothing.
std::string try_tool(std::vector<std::string> command);

}  // namespace pecos::test
