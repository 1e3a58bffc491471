// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace pecos {

/// One line on the standard error, redrawn ten times a second at most, and wiped at the end.
class ProgressBar {
public:
    ProgressBar() = default;
    ProgressBar(const ProgressBar&) = delete;
    ~ProgressBar();

    void show(const std::string& what, std::optional<double> done);

private:
    using Clock = std::chrono::steady_clock;

    Clock::time_point started_ = Clock::now();
    std::optional<Clock::time_point> drawn_;
};

}  // namespace pecos
