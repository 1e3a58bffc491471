// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>

#include "region/power_warning.hpp"
#include "region/registry.hpp"

namespace pecos::region {

/// One region's part in a Stop: it holds sections off from its last cut until the machine runs on.
///
/// A section of one region may wait for a section of another to begin. So no region holds its
/// sections off for good until all regions of the process are rid of theirs.
class StopHold {
public:
    explicit StopHold(PowerWarning warning);
    StopHold(const StopHold&) = delete;
    ~StopHold();

    [[nodiscard]] const PowerWarning& warning() const { return warning_; }

    /// Lives while the region's gate is closed and empty.
    class Closed {
    public:
        explicit Closed(const StopHold& hold);
        Closed(const Closed&) = delete;
        ~Closed();

        /// Answers the warning, and sleeps until the machine runs on. Returns false instead if
        /// another region is still open after `patience`.
        [[nodiscard]] bool sleep_through_stop(std::chrono::nanoseconds patience) const;

    private:
        const PowerWarning& warning_;
    };

private:
    PowerWarning warning_;
    CloseOnFork not_in_child_;
};

}  // namespace pecos::region
