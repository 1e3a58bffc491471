// SPDX-License-Identifier: MIT
// How the tracer follows calls that no filter reports, and runs one while we wait.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "job/trace/tracer.hpp"

namespace pecos::job {
namespace {

/// What filter_for_descriptors() would report.
bool concerns(const Call& call, const std::set<int>& numbers) {
    if (const auto argument = descriptor_argument(call.number))
        return numbers.contains(static_cast<int>(call.args[*argument]));
    if (call.number == SYS_mprotect || call.number == SYS_pkey_mprotect)
        return numbers.contains(protections) && (call.args[2] & PROT_WRITE) != 0;
    const auto command = static_cast<int>(call.args[1]);
    return call.number == SYS_sendmsg || call.number == SYS_sendmmsg ||
           (call.number == SYS_fcntl && (command == F_DUPFD || command == F_DUPFD_CLOEXEC));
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

void PendingCall::put_off() const {
    constexpr std::uint64_t instruction_length = 2;
    Registers registers = thread.registers();
    registers.rax = std::exchange(registers.orig_rax, ~0ULL);
    registers.rip -= instruction_length;
    thread.set_registers(registers);
}

void PendingCall::pass_over() const {
    Registers registers = thread.registers();
    registers.orig_rax = ~0ULL;
    registers.rax = 0;
    thread.set_registers(registers);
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
    if (task.reported_call)
        return on_call_result(task);
    const __ptrace_syscall_info info = task.thread.call_info();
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
    PendingCall pending(waiter_, task.thread, call);
    if (concerns(call, watched.by_stopping)) {
        hooks_.before_file_call(pending);
    } else if (call.number == SYS_close && first >= 0) {
        watched.by_stopping.erase(first);
    } else if (call.number == SYS_dup2 && second >= 0 && watched.by_stopping.contains(second) &&
               !watched.has(first) && second != STDIN_FILENO && pending.run() >= 0) {
        watched.by_stopping.erase(second);
    }
    return pending.has_run();
}

}  // namespace pecos::job
