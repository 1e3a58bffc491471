// SPDX-License-Identifier: MIT
// Stopping a thread interrupts the system call that it waits in. The kernel hides that for most
// calls; this hides it for the rest, and carries any of them across a crash.
//
// - A call that fails with EINTR is made again. It would then wait its whole timeout anew, so we
//   watch it, and end it ourselves when its time is up.
// - A transfer that has fallen short is carried on, and the parts are added up.
// - A sleep goes on from state in the kernel, which a crash loses. So we note its deadline.
//
// If a handler is about to run, the interruption is real and the program sees it.
#pragma once

#include "job/trace/blocking_calls.hpp"

namespace pecos::job {

class Wait {
public:
    /// On entry to a sleep that would overwrite its own length with the remainder.
    void before_sleep(const Tracee& thread, const Call& call);

    /// At each stop in which the kernel handles signals.
    void at_stop(const Tracee& thread);
    /// On leaving such a stop.
    void before_resume(const Tracee& thread, int signal);
    /// Whether it must stop on entering and leaving system calls.
    [[nodiscard]] bool is_watching() const { return phase_ != Phase::unwatched; }
    /// At such a stop. True if it must then be interrupted.
    bool at_syscall_stop(const Tracee& thread);

    /// When it must be interrupted to end its call.
    [[nodiscard]] std::optional<Clock::time_point> deadline() const;
    void note_interrupted() { nudged_ = true; }

    struct Snapshot {
        /// With which a new thread would carry on.
        Registers registers;
        Countdown timeout;
        /// Memory that only mirrors `timeout`.
        std::optional<Range> mirror;
    };
    [[nodiscard]] Snapshot snapshot(const Tracee& thread) const;
    /// For a new thread that has been given a snapshot's registers.
    void adopt(const Tracee& thread, Countdown timeout);

private:
    enum class Phase { unwatched, before_entry, inside };

    struct Timed {
        Call call;
        /// Just after the syscall instruction.
        std::uint64_t address = 0, stack = 0;
        std::optional<Clock::time_point> deadline;
        std::int64_t result = 0;
        /// We keep its deadline, and not the kernel.
        bool watched = false;
        /// What a sleep's remainder holds for as long as the program has not been interrupted.
        timespec untouched{};
    };

    void begin_timed(const CallTimeout& timeout, bool watched);
    void note_sleep(const Tracee& thread);
    [[nodiscard]] bool is_about_to_restart() const;
    void write_remainder(const Tracee& thread, const timespec& value) const;
    bool leave_timed_call(const Tracee& thread, Registers registers);
    bool leave_transfer(const Tracee& thread, std::int64_t result);

    /// As the program would see them at the last stop.
    Registers registers_{};
    Phase phase_ = Phase::unwatched;
    std::optional<Timed> timed_;
    std::optional<std::pair<std::uint64_t, timespec>> sleep_request_;
    /// The thread's registers are set up for the rest of a transfer.
    bool transferring_ = false;
    std::optional<Clock::time_point> transfer_deadline_;
    /// The result of a transfer that has ended short for a reason of its own.
    std::optional<std::uint64_t> final_count_;
    bool nudged_ = false;
};

}  // namespace pecos::job
