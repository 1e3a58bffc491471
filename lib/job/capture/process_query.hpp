// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/stub.hpp"

namespace pecos::job {

/// The calls by which one thread finds out what its whole process shares.
class ProcessQuery {
public:
    /// `job_ids` maps the machine's ids of its threads to the job's.
    ProcessQuery(Batch& batch, const Tracee& thread, const KeyedText& status,
                 const std::map<pid_t, int>& job_ids);

    void store(const Batch& answered, ProcessState& process) const;

private:
    std::vector<std::pair<int, std::uint64_t>> actions_;
    std::vector<std::pair<TimerState, std::uint64_t>> posix_timers_;
    /// Addresses of results.
    std::uint64_t interval_timers_, limits_, subreaper_, permitted_registers_;
    /// Indices of calls.
    std::size_t heap_end_, dumpable_, huge_pages_off_, first_barrier_;
};

}  // namespace pecos::job
