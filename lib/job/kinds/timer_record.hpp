// SPDX-License-Identifier: MIT
#pragma once

#include "job/restore/time_away.hpp"

namespace pecos::job {

/// Of an interval timer, a POSIX timer or a timerfd.
struct TimerState {
    /// A POSIX timer's id, or which interval timer it is.
    int id = 0;
    Countdown left;
    std::int64_t interval_ns = 0;
    int clock = 0, notify = 0, signal = 0, thread = 0;
    std::uint64_t value = 0;
    /// It was set for a time, and not for a length.
    bool is_absolute = false;
    /// By pace(), when `left` was read. Versions before 4 lack it.
    Reading read_at = {};
    /// The thread whose CPU time it counts, if its clock does not name that.
    int maker = 0;

    static constexpr std::string_view tag = "timer";
    auto fields() {
        return std::tie(id, left, interval_ns, clock, notify, signal, thread, value, is_absolute,
                        read_at, maker);
    }

    [[nodiscard]] bool counts_cpu_time() const {
        return clock < 0 || clock == CLOCK_PROCESS_CPUTIME_ID || clock == CLOCK_THREAD_CPUTIME_ID;
    }
    /// The clock by which any other runs. Setting the time of day does not move a relative one.
    [[nodiscard]] clockid_t pace() const {
        if (clock == CLOCK_BOOTTIME || clock == CLOCK_BOOTTIME_ALARM)
            return CLOCK_BOOTTIME;
        if (clock == CLOCK_REALTIME_ALARM || (clock == CLOCK_REALTIME && is_absolute))
            return CLOCK_REALTIME;
        return clock == CLOCK_TAI ? CLOCK_TAI : CLOCK_MONOTONIC;
    }
    /// When a running one ends, by pace() as the job sees it.
    [[nodiscard]] Nanoseconds due(const Clocks& cut) const {
        const std::int64_t at_cut = pace() == CLOCK_MONOTONIC  ? cut.monotonic_ns
                                    : pace() == CLOCK_BOOTTIME ? cut.boot_ns
                                                               : cut.wall_ns;
        return Nanoseconds((read_at.ns != 0 ? read_at.ns : at_cut) + left.ns);
    }
};

}  // namespace pecos::job
