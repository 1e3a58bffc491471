// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/process_state.hpp"
#include "job/run/front.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// Gets each signal that is meant for the job to its first process, once.
///
/// One sent to the whole process group, as by Ctrl-C, reaches the job by itself. We know those by
/// the supervisor's having got them as well as the front.
class SignalRelay {
public:
    SignalRelay(Front& front, Tracer& tracer, std::vector<int> preempt_signals);

    /// 0 once it has ended.
    void set_first_process(pid_t pid) { first_ = pid; }
    /// Gives POLLIN when serve() has work, and when a child has news.
    [[nodiscard]] int descriptor() const { return own_signals_.get(); }
    void serve();
    /// Stops the front if the first process has stopped as the front was told to.
    void follow_stop();
    /// Sees a signal on its way into the job. True if it is a preemption, which the job must get
    /// neither now nor after a resume.
    bool withholds(const siginfo_t& signal);
    /// Takes from a cut the pending signals that were meant to end this run, and would end the
    /// next.
    void drop_endings(ProcessState& process);

    /// The preemption signal that has come, or 0.
    [[nodiscard]] int preemption() const { return preemption_; }
    /// Whether the first process was ended by its surroundings, and so has work left to resume.
    [[nodiscard]] bool was_interrupted(int wait_status) const;

private:
    bool note_preemption(int signal);
    void pass_on(int signal, bool sent_to_group);

    Front& front_;
    Tracer& tracer_;
    std::vector<int> preempt_signals_;
    FileDescriptor own_signals_;
    pid_t first_ = 0;
    std::map<int, Clock::time_point> seen_here_;
    /// The front stops by this signal once the first process has stopped.
    int stop_wanted_ = 0;
    int preemption_ = 0;
    std::uint64_t from_outside_ = 0;
};

}  // namespace pecos::job
