// SPDX-License-Identifier: MIT
#include "job/run/signal_relay.hpp"

#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

namespace pecos::job {
namespace {

/// A sender outside the namespace has no id in it.
bool is_from_outside(const siginfo_t& signal) {
    return (signal.si_code == SI_USER || signal.si_code == SI_KERNEL) && signal.si_pid == 0;
}

bool interrupts_run(const siginfo_t& signal) {
    return is_from_outside(signal) && (signal.si_signo == SIGTERM || signal.si_signo == SIGHUP);
}

}  // namespace

SignalRelay::SignalRelay(Front& front, Tracer& tracer, std::vector<int> preempt_signals)
    : front_(front), tracer_(tracer), preempt_signals_(std::move(preempt_signals)) {
    sigset_t all;
    sigfillset(&all);
    own_signals_ = {::signalfd(-1, &all, SFD_NONBLOCK | SFD_CLOEXEC), "a signalfd"};
}

bool SignalRelay::note_preemption(int signal) {
    const bool preempts = std::ranges::count(preempt_signals_, signal) != 0;
    preemption_ = preempts ? signal : preemption_;
    return preempts;
}

void SignalRelay::serve() {
    // A group's newer members get a signal first, so ours has come by the time the front's has.
    const int signal = front_.take_signal();
    for (signalfd_siginfo info{}; ::read(own_signals_.get(), &info, sizeof info) > 0;) {
        const auto own = static_cast<int>(info.ssi_signo);
        if (own == SIGCHLD || static_cast<pid_t>(info.ssi_pid) == ::getpid() ||
            note_preemption(own))
            continue;
        if (front_.descriptor() < 0)
            pass_on(own, false);
        else
            seen_here_[own] = Clock::now();
    }
    if (signal != 0 && !note_preemption(signal)) {
        const auto seen = seen_here_.extract(signal);
        pass_on(signal, seen && Clock::now() - seen.mapped() < std::chrono::seconds(2));
    }
}

void SignalRelay::follow_stop() {
    const auto first = tracer_.tasks().find(first_);
    if (stop_wanted_ != 0 && first != tracer_.tasks().end() &&
        first->second.state == Task::State::listening)
        front_.stop_by(std::exchange(stop_wanted_, 0));
}

void SignalRelay::pass_on(int signal, bool sent_to_group) {
    if (signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU || signal == SIGCONT)
        stop_wanted_ = signal == SIGCONT ? 0 : signal;
    if (first_ == 0) {
        for (const auto& [pid, lineage] : tracer_.processes()) {
            if (!sent_to_group)
                ::kill(pid, signal);
        }
    } else if (!sent_to_group) {
        ::kill(first_, signal);
    } else if (const pid_t group = ::getpgid(first_); group > 0 && group != ::getpgrp()) {
        // Without pecos it would have led that group already, and stayed in it.
        ::kill(-group, signal);
    }
}

bool SignalRelay::withholds(const siginfo_t& signal) {
    if (interrupts_run(signal))
        from_outside_ |= signal_bit(signal.si_signo);
    return is_from_outside(signal) && note_preemption(signal.si_signo);
}

void SignalRelay::drop_endings(ProcessState& process) {
    std::erase_if(process.pending_signals, [&](const std::string& pending) {
        const auto signal = from_bytes<siginfo_t>(pending);
        const bool is_fatal = std::ranges::find(process.actions, signal.si_signo,
                                                &SignalAction::signal) == process.actions.end();
        return withholds(signal) || (interrupts_run(signal) && is_fatal);
    });
}

bool SignalRelay::was_interrupted(int wait_status) const {
    return WIFSIGNALED(wait_status) && (WTERMSIG(wait_status) == SIGKILL ||
                                        (from_outside_ & signal_bit(WTERMSIG(wait_status))) != 0);
}

}  // namespace pecos::job
