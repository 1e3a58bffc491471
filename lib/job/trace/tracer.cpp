// SPDX-License-Identifier: MIT
// What the tracer does at each kind of stop. hearing.cpp, holding.cpp and watching.cpp have the
// rest of the class.
#include "job/trace/tracer.hpp"

#include <sched.h>
#include <sys/syscall.h>

namespace pecos::job {
namespace {

constexpr std::uint64_t code_segment_64 = 0x33;

std::uint64_t clone_flags_of(const Tracee& parent) {
    const Call call = Call::in(parent.registers());
    if (parent.registers().cs != code_segment_64)
        return 0;
    if (call.number == SYS_vfork)
        return CLONE_VM | CLONE_VFORK;
    if (call.number == SYS_clone3)
        return parent.read<std::uint64_t>(call.args[0]);
    return call.number == SYS_clone ? call.args[0] & ~std::uint64_t{CSIGNAL} : 0;
}

const char* taint_of_clone(std::uint64_t flags) {
    constexpr std::uint64_t namespaces = CLONE_NEWNS | CLONE_NEWCGROUP | CLONE_NEWUTS |
                                         CLONE_NEWIPC | CLONE_NEWUSER | CLONE_NEWPID |
                                         CLONE_NEWNET | CLONE_NEWTIME;
    constexpr std::uint64_t shared_by_threads = CLONE_VM | CLONE_FILES | CLONE_FS;
    if ((flags & namespaces) != 0)
        return "left the job's namespaces";
    const std::uint64_t usual = (flags & CLONE_THREAD) != 0  ? shared_by_threads
                                : (flags & CLONE_VFORK) != 0 ? flags & CLONE_VM
                                                             : 0;
    return (flags & shared_by_threads) == usual ? nullptr
                                                : "used clone() for neither a thread nor a process";
}

}  // namespace

Task& Tracer::add(const Tracee& thread, Task::State state) {
    if (const auto [process, is_new] = processes_.try_emplace(thread.pid()); is_new)
        process->second.space = ++spaces_;
    return tasks_.insert_or_assign(thread.tid(), Task{thread, state}).first->second;
}

Nanoseconds Tracer::handle_events() {
    using namespace std::chrono_literals;
    // A round of the supervisor's loop costs half as much as a stop does.
    constexpr Nanoseconds thick_and_fast = 2ms, longest_stay = 4ms;
    const Clock::time_point start = Clock::now();
    Nanoseconds busy{}, patience{};
    Clock::time_point now = start;
    // Not for ever: a job that stops all the time must still get its cuts.
    for (int allowance = 64; allowance > 0 && (patience == 0ns || now < start + longest_stay);
         --allowance) {
        const std::optional<Waiter::Event> event = waiter_.next(patience);
        const Clock::time_point came = now = Clock::now();
        if (!event)
            break;
        const std::uint64_t earlier_calls = file_calls_;
        handle(*event);
        now = Clock::now();
        busy += now - came;
        const bool is_file_call = file_calls_ != earlier_calls;
        patience = is_file_call && came - last_file_call_ < thick_and_fast ? longest_stay : 0ns;
        last_file_call_ = is_file_call ? now : last_file_call_;
    }
    for (auto& [tid, task] : tasks_) {
        if (task.wait.deadline().value_or(Clock::time_point::max()) <= now) {
            task.thread.interrupt();
            task.wait.note_interrupted();
        }
    }
    return busy;
}

std::optional<Clock::time_point> Tracer::next_deadline() const {
    std::optional<Clock::time_point> first;
    for (const auto& [tid, task] : tasks_) {
        if (const auto deadline = task.wait.deadline(); deadline && (!first || deadline < first))
            first = deadline;
    }
    return first;
}

void Tracer::handle(Waiter::Event event) {
    const auto found = tasks_.find(event.tid);
    if (found == tasks_.end()) {
        early_events_.emplace(event.tid, event);
        return;
    }
    if (event.tid == laggard_) {
        laggard_ = 0;
        holding_ = true;
    }
    if (event.is_death())
        return on_death(event);

    Task& task = found->second;
    task.state = Task::State::running;
    try {
        dispatch(task, event);
    } catch (const Error&) {
        // Either it has just been killed, or its call has an argument that the kernel will reject.
        const bool is_signal = event.ptrace_event() == 0 && event.signal() < NSIG;
        if (event.ptrace_event() == PTRACE_EVENT_STOP && must_hold(task))
            task.state = Task::State::held;
        else
            go_on(task, is_signal ? event.signal() : 0);
    }
}

void Tracer::dispatch(Task& task, Waiter::Event event) {
    switch (event.ptrace_event()) {
        case 0:
            return event.is_call_stop() ? on_call_stop(task) : on_signal(task, event.signal());
        case PTRACE_EVENT_STOP:
            return on_interrupt(task, event.signal());
        case PTRACE_EVENT_FORK:
        case PTRACE_EVENT_VFORK:
        case PTRACE_EVENT_CLONE:
            return on_child(task);
        case PTRACE_EVENT_EXEC:
            return on_exec(task);
        case PTRACE_EVENT_SECCOMP:
            return on_reported_call(task);
        default:
            return go_on(task);
    }
}

void Tracer::go_on(Task& task, int signal, bool interrupt) {
    // Any stop uses up an interruption that was pending.
    if (interrupt || must_hold(task))
        task.thread.interrupt();
    const bool steps = task.wait.is_watching() || !task.sequels.empty() || follows_all_calls_ ||
                       !processes_.at(task.thread.pid()).watched.by_stopping.empty();
    task.thread.resume(steps ? PTRACE_SYSCALL : PTRACE_CONT, signal);
}

void Tracer::on_death(Waiter::Event event) {
    tasks_.erase(event.tid);
    if (const auto process = processes_.extract(event.tid)) {
        changes_of_sharing_ += !process.mapped().shared.empty() && !process.mapped().borrows_memory;
        hooks_.on_exit(event.tid, process.mapped(), event.status);
    }
}

void Tracer::on_interrupt(Task& task, int signal) {
    const bool stopped = task.stopped = signal != SIGTRAP;
    task.stop_signal = stopped ? signal : SIGSTOP;
    task.wait.at_stop(task.thread);
    if (must_hold(task)) {
        task.state = Task::State::held;
    } else if (stopped) {
        task.state = Task::State::listening;
        task.thread.resume(PTRACE_LISTEN);
    } else {
        task.wait.before_resume(task.thread, 0);
        go_on(task);
    }
}

void Tracer::on_signal(Task& task, int signal) {
    // A traced thread is interrupted even by a signal that it ignores.
    task.wait.at_stop(task.thread);
    siginfo_t info{};
    task.thread.request(PTRACE_GETSIGINFO, 0, &info);
    if (hooks_.withholds_signal(info))
        signal = 0;
    task.wait.before_resume(task.thread, signal);
    go_on(task, signal);
}

void Tracer::on_child(Task& parent) {
    const pid_t tid = parent.thread.event_message();
    const std::uint64_t flags = clone_flags_of(parent.thread);
    const pid_t pid = (flags & CLONE_THREAD) != 0 ? parent.thread.pid() : tid;
    add({tid, pid}, Task::State::running);
    ++births_;

    Lineage& lineage = processes_.at(pid);
    if (pid == tid) {
        const std::uint64_t space = lineage.space;
        lineage = processes_.at(parent.thread.pid());
        lineage.space = space;
        lineage.borrows_memory = (flags & CLONE_VFORK) != 0;
        changes_of_sharing_ += !lineage.shared.empty() && (flags & CLONE_VM) == 0;
    }
    if (const char* taint = taint_of_clone(flags))
        lineage.taint = taint;
    lineage.has_own_view |= (flags & (CLONE_NEWNS | CLONE_NEWUSER)) != 0;

    go_on(parent);
    while (auto early = early_events_.extract(tid))
        handle(early.mapped());
}

void Tracer::on_exec(Task& task) {
    // Whichever thread called it now has the process's id.
    if (const pid_t former = task.thread.event_message(); former != task.thread.tid()) {
        tasks_.erase(former);
        laggard_ = laggard_ == former ? 0 : laggard_;
    }
    task = {task.thread};
    Lineage& lineage = processes_.at(task.thread.pid());
    changes_of_sharing_ += !lineage.shared.empty() && !lineage.borrows_memory;
    lineage = {.space = ++spaces_,
               .taint = lineage.taint,
               .watched = lineage.watched,
               .has_own_view = lineage.has_own_view,
               .lasting_notes = lineage.lasting_notes};
    lineage.watched.maps_files = false;
    std::erase_if(lineage.watched.by_stopping, [&](int number) {
        struct stat link {};
        return ::lstat(
                   proc_path(task.thread.tid(),
                             fmt::format("fd/{}", number < protections ? reads_of(number) : number))
                       .c_str(),
                   &link) != 0 &&
               errno == ENOENT;
    });
    if (task.thread.registers().cs != code_segment_64) {
        lineage.taint = "run a 32-bit program";
        hooks_.on_file_gap("it ran a 32-bit program");
    }
    holding_ |= hold_at_exec_;
    go_on(task);
}

}  // namespace pecos::job
