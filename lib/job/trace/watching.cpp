// SPDX-License-Identifier: MIT
// How the tracer follows calls that no filter reports, and runs one while we wait.
#include <sys/syscall.h>
#include <climits>

#include "job/trace/tracer.hpp"

namespace pecos::job {
namespace {

bool concerns(const Call& call, const std::set<int>& watched) {
    // Only those that it names, since there may be many.
    std::set<int> named;
    for (const auto number : {static_cast<int>(call.args[0]), static_cast<int>(call.args[2])}) {
        for (const int entry : {protections, *watched.rbegin(), number,
                                number < 0 ? protections : reads_of(std::min(number, 1 << 30))}) {
            if (watched.contains(entry))
                named.insert(entry);
        }
    }
    return std::ranges::any_of(triggers_for_watching(named), [&](const Trigger& trigger) {
        return trigger.call == call.number &&
               std::ranges::all_of(trigger.tests,
                                   [&](const ArgumentTest& test) { return passes(test, call); });
    });
}

}  // namespace

std::int64_t PendingCall::run() {
    while (!result_) {
        thread.resume(PTRACE_SYSCALL);
        const Waiter::Event event = waiter_.next_stop_of(thread.tid());
        if (event.is_call_stop()) {
            result_ = thread.call_info().exit.rval;
        } else if (event.ptrace_event() != PTRACE_EVENT_SECCOMP) {
            waiter_.put_back(event);
            postpone("a thread of the job was replaced");
        }
    }
    return *result_;
}

void PendingCall::put_off() {
    is_dropped_ = true;
    constexpr std::uint64_t instruction_length = 2;
    Registers registers = thread.registers();
    registers.rax = std::exchange(registers.orig_rax, ~0ULL);
    registers.rip -= instruction_length;
    thread.set_registers(registers);
}

void PendingCall::pass_over(std::int64_t result) {
    is_dropped_ = true;
    Registers registers = thread.registers();
    registers.orig_rax = ~0ULL;
    registers.rax = result;
    thread.set_registers(registers);
}

void PendingCall::change_to(const Call& other) {
    const auto put = [thread = thread](const Call& made) {
        Registers registers = thread.registers();
        registers.orig_rax = made.number;
        made.put_arguments(registers);
        thread.set_registers(registers);
    };
    put(other);
    sequels_.insert(sequels_.begin(), [put, own = call](std::int64_t) { put(own); });
}

void Tracer::watch(pid_t pid, int number) {
    Watched& watched = processes_.at(pid).watched;
    if (watched.has(number))
        return;
    watched.by_stopping.insert(number);
    // A thread takes that up at its next stop.
    for (const auto& [tid, task] : tasks_) {
        if (watched.by_stopping.size() == 1 && task.thread.pid() == pid &&
            task.state == Task::State::running)
            task.thread.interrupt();
    }
}

void Tracer::follow_all_calls(bool on) {
    if (std::exchange(follows_all_calls_, on) || !on)
        return;
    for (const auto& [tid, task] : tasks_) {
        if (task.state == Task::State::running)
            task.thread.interrupt();
    }
}

void Tracer::on_call_stop(Task& task) {
    const __ptrace_syscall_info info = task.thread.call_info();
    if (info.op == PTRACE_SYSCALL_INFO_EXIT)
        run_sequels(task, info.exit.rval);
    Watched& watched = processes_.at(task.thread.pid()).watched;
    const bool is_watched_entry =
        info.op == PTRACE_SYSCALL_INFO_ENTRY && !watched.by_stopping.empty();
    if (task.wait.is_watching()) {
        bool must_interrupt = task.wait.at_syscall_stop(task.thread);
        // The rest of a transfer may overwrite a file as well as any other call.
        if (is_watched_entry && on_watched_entry(task, watched, Call::in(info)))
            must_interrupt = task.wait.at_syscall_stop(task.thread);
        return go_on(task, 0, must_interrupt);
    }
    if (info.op == PTRACE_SYSCALL_INFO_EXIT && follows_all_calls_)
        hooks_.after_call(task.thread);
    else if (is_watched_entry)
        on_watched_entry(task, watched, Call::in(info));
    go_on(task);
}

bool Tracer::on_watched_entry(Task& task, Watched& watched, const Call& call) {
    ++watched.stops;
    const auto first = static_cast<int>(call.args[0]), second = static_cast<int>(call.args[1]);
    if (concerns(call, watched.by_stopping)) {
        CallRules::Verdict verdict = rules_.judge(call);
        verdict.heed |= heed_files;
        return hear_call(task, call, verdict);
    }
    PendingCall pending(waiter_, task.thread, call);
    if (call.number == SYS_close && first >= 0 && first < INT_MAX) {
        watched.by_stopping.erase(first);
        watched.by_stopping.erase(reads_of(first));
    } else if (call.number == SYS_dup2 && second >= 0 && watched.by_stopping.contains(second) &&
               !watched.has(first) && second != STDIN_FILENO && pending.run() >= 0) {
        watched.by_stopping.erase(second);
    }
    return pending.has_run();
}

}  // namespace pecos::job
