// SPDX-License-Identifier: MIT
// How the tracer brings every thread to rest, and lets them go.
#include "job/trace/tracer.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

/// The others wait this long for a thread in a slow system call, and longer each time it recurs.
constexpr Nanoseconds least_patience = 100ms;
constexpr Nanoseconds most_patience = 1600ms;

[[noreturn]] void postpone_for(pid_t laggard) {
    postpone("{} is stuck in the kernel", quote(TaskStat::read(laggard).name()));
}

}  // namespace

/// A vfork child runs on to its exec, since its parent cannot stop before then.
bool Tracer::must_hold(const Task& task) const {
    return holding_ && !processes_.at(task.thread.pid()).borrows_memory;
}

const Task* Tracer::first_unheld() const {
    for (const auto& [tid, task] : tasks_) {
        if (task.state == Task::State::running || task.state == Task::State::listening)
            return &task;
    }
    return nullptr;
}

void Tracer::run_to_exec() {
    hold_at_exec_ = true;
    while (first_unheld() != nullptr) {
        if (const auto event = waiter_.next(1s))
            handle(*event);
    }
    hold_at_exec_ = false;
}

/// Nothing reports these until their last thread has gone too.
void Tracer::notice_exited_main_threads() {
    for (const auto& [pid, lineage] : processes_) {
        Task& main = tasks_.at(pid);
        if (main.state != Task::State::running)
            continue;
        const auto stat = TaskStat::try_read(pid);
        constexpr std::size_t thread_count = 20;
        if (stat && stat->is_zombie() && stat->field(thread_count) > 1)
            main.state = Task::State::gone;
    }
}

/// Children whose parents were killed before they could report them.
void Tracer::adopt_strays() {
    for (const auto& [tid, event] : std::exchange(early_events_, {})) {
        const auto status = try_read_whole(proc_path(tid, "status"));
        if (event.is_death() || !status)
            continue;
        add({tid, static_cast<pid_t>(KeyedText(*status).number("Tgid"))}, Task::State::running);
        handle(event);
    }
}

void Tracer::hold() {
    if (laggard_ != 0)
        postpone_for(laggard_);
    holding_ = true;
    for (auto& [tid, task] : tasks_) {
        if (task.state != Task::State::held && must_hold(task))
            task.thread.interrupt();
    }

    patience_ = std::max(patience_, least_patience);
    const Clock::time_point end = Clock::now() + patience_;
    while (first_unheld() != nullptr || !early_events_.empty()) {
        if (first_unheld() == nullptr) {
            adopt_strays();
        } else if (const auto event = waiter_.next(1ms)) {
            handle(*event);
            continue;
        }
        notice_exited_main_threads();
        if (const Task* unheld = first_unheld(); unheld != nullptr && Clock::now() > end) {
            laggard_ = unheld->thread.tid();
            patience_ = std::min(2 * patience_, most_patience);
            postpone_for(laggard_);
        }
    }
    patience_ -= patience_ / 8;
}

void Tracer::release() {
    holding_ = false;
    for (auto& [tid, task] : tasks_) {
        if (task.state != Task::State::held)
            continue;
        task.state = Task::State::running;
        // The stop that this brings about tells whether a signal keeps it stopped.
        const bool stop_again = std::exchange(task.met_job_control, false) || task.stopped;
        try {
            if (!stop_again)
                task.wait.before_resume(task.thread, 0);
        } catch (const Error&) {
            // As in handle().
        }
        go_on(task, 0, stop_again);
    }
}

}  // namespace pecos::job
