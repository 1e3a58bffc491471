// SPDX-License-Identifier: MIT
// What each blocking system call does when it is interrupted, and what it would have done.
#pragma once

#include "job/trace/tracee.hpp"

namespace pecos::job {

/// The kernel's own results, which a program never sees.
inline constexpr std::int64_t restart_unless_forbidden = -512;
inline constexpr std::int64_t restart_unless_handled = -514;
inline constexpr std::int64_t restart_from_kernel_state = -516;

struct CallTimeout {
    /// Nothing if it waits for ever, or until a fixed time.
    std::optional<Nanoseconds> length;
    /// What it returns when the time is up.
    std::int64_t result = 0;
};

/// For a call that fails with EINTR even if no handler runs, and that is safe to make again.
std::optional<CallTimeout> timeout_of_fragile_call(const Tracee& thread, const Call& call);
/// For a read from a terminal that is set to give up, which a restart would keep from doing so.
std::optional<CallTimeout> timeout_of_terminal_read(const Tracee& thread, const Call& call);
/// For a call whose deadline the kernel keeps to itself.
CallTimeout timeout_of_sleep(const Tracee& thread, const Call& call);

/// Where a relative sleep takes its length from, and where it says how much was left; or zeros.
struct SleepAddresses {
    std::uint64_t request = 0, remainder = 0;
};
SleepAddresses addresses_of_sleep(const Call& call);

/// select() and its like count their timeout down in the program's memory.
class CountedTimeout {
public:
    static std::optional<CountedTimeout> of(const Call& call);

    [[nodiscard]] Range bytes() const { return {address_, address_ + sizeof(timespec)}; }
    [[nodiscard]] Nanoseconds read(const Tracee& thread) const;
    void write(const Tracee& thread, Nanoseconds left) const;

private:
    CountedTimeout(std::uint64_t address, long unit_ns) : address_(address), unit_ns_(unit_ns) {}

    std::uint64_t address_;
    long unit_ns_;
};

/// Whether such a call can return a part of what it would have moved, had it not been interrupted.
bool may_fall_short(const Call& call);

struct TransferRest {
    /// Moves the next part.
    Call call;
    std::optional<Nanoseconds> timeout;
};
/// Nothing if `done` bytes is a result that the call may have had anyway.
std::optional<TransferRest> rest_of_transfer(const Tracee& thread, const Call& call,
                                             std::uint64_t done);

}  // namespace pecos::job
