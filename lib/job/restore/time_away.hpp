// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/job_state.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

/// The job's clocks less ours.
struct ClockShifts {
    /// /proc gives start times in these. `boot` is a whole number of them, so that none is rounded.
    using Ticks = std::chrono::duration<std::int64_t, std::centi>;

    Nanoseconds monotonic{}, boot{};

    [[nodiscard]] Nanoseconds of(clockid_t clock) const {
        return clock == CLOCK_MONOTONIC  ? monotonic
               : clock == CLOCK_BOOTTIME ? boot
                                         : Nanoseconds();
    }
    /// As the job would read it.
    [[nodiscard]] Nanoseconds now(clockid_t clock) const { return read_clock(clock) + of(clock); }
};

/// How the job's clocks get from the cut to now.
///
/// The job may have seen its monotonic clock run on after the cut, and shown that to others, but
/// never past the lease. So that much of the time away counts. The rest is as a suspend.
class TimeAway {
public:
    explicit TimeAway(const Summary& summary) : cut_(summary.cut) {
        const Nanoseconds lease(summary.clock_lease_ns);
        real_ = read_clock(CLOCK_REALTIME) - Nanoseconds(cut_.wall_ns);
        // A wall clock that has been set back tells nothing.
        counted_ = real_ < Nanoseconds() ? lease : std::min(real_ + real_ / 1000, lease);
        // A boot sets it from a clock that counts whole seconds.
        if (summary.boot_id != this_boot())
            counted_ = std::min<Nanoseconds>(counted_ + std::chrono::seconds(2), lease);
    }

    /// By the job's monotonic clock.
    [[nodiscard]] Nanoseconds since_cut() const { return counted_ + (Clock::now() - measured_); }
    [[nodiscard]] Nanoseconds monotonic() const {
        return Nanoseconds(cut_.monotonic_ns) + since_cut();
    }
    [[nodiscard]] Nanoseconds since_boot() const {
        return Nanoseconds(cut_.boot_ns) + since_cut() + std::max(real_ - counted_, {});
    }

    /// What is left now of a countdown on the monotonic clock. One that was running never gives 0.
    [[nodiscard]] Nanoseconds left_of(Countdown countdown) const {
        return countdown.ns == 0
                   ? Nanoseconds()
                   : std::max(Nanoseconds(countdown.ns) - since_cut(), Nanoseconds(1));
    }
    [[nodiscard]] const Clocks& at_cut() const { return cut_; }

private:
    Clocks cut_;
    Clock::time_point measured_ = Clock::now();
    Nanoseconds real_{}, counted_{};
};

}  // namespace pecos::job
