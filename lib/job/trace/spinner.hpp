// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <functional>

namespace pecos::job {

/// Waits a moment without sleeping. Waking a core that has gone idle is half of what a stop costs,
/// so this pays, but only while no one else wants the core.
class Spinner {
public:
    /// Returns false if it has given up, or has not tried.
    bool spin_until(const std::function<bool()>& is_over);

private:
    std::chrono::steady_clock::time_point looked_at_;
    bool has_spare_core_ = false;
    /// In a row. The thread that we wait for may itself be waiting for our core.
    int misses_ = 0;
};

}  // namespace pecos::job
