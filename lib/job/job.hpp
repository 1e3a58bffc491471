// SPDX-License-Identifier: MIT
// Jobs: unmodified process trees that carry on after a crash. docs/jobs.md is their manual.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "job/image/job_state.hpp"

namespace pecos::job {

/// What a piped input is: to be told by its first bytes, the same again, only the rest, or one that
/// other processes read too.
enum class InputMode { detect, again, rest, shared };

struct JobOptions {
    std::string pool, name;
    /// Empty to resume whatever the job is.
    std::vector<std::string> command;
    /// At most one of these two. Otherwise as in the job's last run, or the default pace.
    std::optional<std::chrono::nanoseconds> epoch;
    std::optional<Pace> pace;
    bool fresh = false;
    bool hold_output = false;
    /// Compares all of the job's memory with the image at each cut.
    bool verify = false;
    /// To the job the kernel seems to lack io_uring.
    bool hide_io_uring = false;
    /// Ends the job once it has had no cut for so long.
    std::optional<std::chrono::nanoseconds> strict;
    InputMode input = InputMode::detect;
    /// Each takes a last cut and ends this run.
    std::vector<int> preempt_signals;
    /// Files that may have changed since the cut.
    std::vector<std::string> accepted;
};

/// Starts or resumes the job, and ends this process as the job ends. It must have one thread.
[[noreturn]] void run_job(const JobOptions& options);

struct JobStatus {
    std::string name;
    bool running = false;
    /// Nothing if it has no cut yet, or if there is a problem.
    std::optional<Summary> summary;
    std::string problem;
    /// How much of its work a crash now would lose.
    std::chrono::nanoseconds loss{};
};

/// This user's, by name.
std::vector<JobStatus> list_jobs(const std::string& pool);
void remove_job(const std::string& pool, const std::string& name);

/// Throws ErrorKind::invalid and says what is allowed.
void check_job_name(const std::string& name);

}  // namespace pecos::job
