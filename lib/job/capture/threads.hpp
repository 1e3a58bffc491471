// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/stub.hpp"
#include "job/trace/tracer.hpp"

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

/// Fills in a process's threads, signals, timers and limits. `tasks` are held, the main one first.
/// `first_status` is that one's. Returns the memory that the kernel keeps rewriting for them.
std::vector<Range> capture_threads(Waiter& waiter, std::span<Task* const> tasks,
                                   const KeyedText& first_status, const Stub& stub,
                                   const ThreadBaseline& baseline, std::uint32_t added_filters,
                                   ProcessState& process);

Credentials credentials_in(const KeyedText& status);

}  // namespace pecos::job
