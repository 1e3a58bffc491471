// SPDX-License-Identifier: MIT
#pragma once

#include <map>

#include "job/image/job_state.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// The terminal that pecos was started on, if any: its modes, and who has it in the foreground.
class Terminal {
public:
    Terminal();
    Terminal(const Terminal&) = delete;
    /// Takes it back from a group of the job.
    ~Terminal();

    /// `depth` is that of the job's PID namespace.
    TerminalState cut(std::size_t depth);
    void take_over(const TerminalState& state, const std::map<int, pid_t>& machine_ids);
    void let_go() { terminal_.close(); }

private:
    [[nodiscard]] std::string modes() const;

    FileDescriptor terminal_;
    std::string first_modes_;
    TerminalState state_;
    /// The machine's id of the job's group that was last seen in the foreground.
    pid_t job_in_front_ = 0;
};

}  // namespace pecos::job
