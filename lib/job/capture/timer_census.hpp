// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/job_state.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

/// Describes the timerfds of one cut, which run on while the job is held.
class TimerCensus {
public:
    /// `index` is its place in the job's open files.
    void add(const FileDescriptor& timer, std::size_t index, OpenFile& open);
    void finish(std::vector<OpenFile>& files) const;

private:
    /// A timer that is due, and whose interrupt has yet to come, reads as one that is not set.
    std::vector<std::pair<FileDescriptor, std::size_t>> doubtful_;
};

}  // namespace pecos::job
