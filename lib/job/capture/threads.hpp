// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/census.hpp"

namespace pecos::job {

/// What every thread of the job starts out with.
struct ThreadBaseline {
    /// How many PID namespaces lie between that of /proc and the job's.
    std::size_t depth;
    std::uint64_t seccomp_filters;
    std::string affinity;

    static ThreadBaseline of_init(pid_t init);
    /// Throws for a thread with a seccomp filter of its own. That might kill it for what the stub
    /// does, and only root could read it. `added` are those that pecos gave it.
    void require_same_filters(const KeyedText& status, std::uint32_t added) const;
};

/// Fills in a process's threads, signals and limits, and has the kinds ask each thread.
/// `first_status` is that of the first. Returns the memory that the kernel keeps rewriting for
/// them.
std::vector<Range> capture_threads(Census& census, HeldProcess& held, const KeyedText& first_status,
                                   const ThreadBaseline& baseline, ProcessState& process);

Credentials credentials_in(const KeyedText& status);

}  // namespace pecos::job
