// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/job_state.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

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

    /// What is left now of a countdown on that clock. One that was running never gives 0.
    [[nodiscard]] Nanoseconds left_of(Countdown countdown,
                                      clockid_t clock = CLOCK_MONOTONIC) const {
        if (countdown.ns == 0 || clock < 0 || clock == CLOCK_PROCESS_CPUTIME_ID ||
            clock == CLOCK_THREAD_CPUTIME_ID)
            return Nanoseconds(countdown.ns);
        return std::max(Nanoseconds(countdown.ns) - since_cut(), Nanoseconds(1));
    }
    /// For a countdown to a time of day.
    [[nodiscard]] Nanoseconds wall_time_at_end(Countdown countdown) const {
        return Nanoseconds(countdown.ns == 0 ? 0 : cut_.wall_ns + countdown.ns);
    }

private:
    Clocks cut_;
    Clock::time_point measured_ = Clock::now();
    Nanoseconds real_{}, counted_{};
};

}  // namespace pecos::job
