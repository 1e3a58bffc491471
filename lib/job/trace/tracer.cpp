// SPDX-License-Identifier: MIT
// What the tracer does at each kind of stop. holding.cpp and watching.cpp have the rest of the
// class.
#include "job/trace/tracer.hpp"

#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>

namespace pecos::job {
namespace {

constexpr std::uint64_t code_segment_64 = 0x33;
constexpr std::uint64_t changing_the_view = CLONE_NEWNS | CLONE_NEWUSER;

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
            return on_interrupt(task, event.signal() != SIGTRAP);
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
    const bool steps = task.wait.is_watching() || task.reported_call || follows_all_calls_ ||
                       !processes_.at(task.thread.pid()).watched.by_stopping.empty();
    task.thread.resume(steps ? PTRACE_SYSCALL : PTRACE_CONT, signal);
}

void Tracer::on_death(Waiter::Event event) {
    tasks_.erase(event.tid);
    if (processes_.erase(event.tid) != 0)
        hooks_.on_exit(event.tid, event.status);
}

void Tracer::on_interrupt(Task& task, bool stopped) {
    task.stopped = stopped;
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
    }
    if (const char* taint = taint_of_clone(flags))
        lineage.taint = taint;
    lineage.has_own_view |= (flags & changing_the_view) != 0;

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
    lineage = {.space = ++spaces_,
               .taint = lineage.taint,
               .watched = lineage.watched,
               .has_own_view = lineage.has_own_view};
    lineage.watched.maps_files = false;
    std::erase_if(lineage.watched.by_stopping, [&](int number) {
        struct stat link {};
        return ::lstat(proc_path(task.thread.tid(), fmt::format("fd/{}", number)).c_str(), &link) !=
                   0 &&
               errno == ENOENT;
    });
    if (task.thread.registers().cs != code_segment_64) {
        lineage.taint = "run a 32-bit program";
        hooks_.on_foreign_program();
    }
    holding_ |= hold_at_exec_;
    go_on(task);
}

void Tracer::on_reported_call(Task& task) {
    const __ptrace_syscall_info info = task.thread.call_info();
    const auto why = static_cast<CallClass>(info.seccomp.ret_data);
    PendingCall pending(waiter_, task.thread, Call::in(info));
    const Call& call = pending.call;
    file_calls_ += why == CallClass::changes_files;
    // A call has one class, and these may have two.
    if (why == CallClass::changes_files || call.number == SYS_mremap ||
        call.number == SYS_pkey_mprotect)
        hooks_.before_file_call(pending);
    if (pending.has_run() && task.wait.is_watching())
        return go_on(task, 0, task.wait.at_syscall_stop(task.thread));
    if (RangeSet& guarded = processes_.at(task.thread.pid()).guarded;
        call.number == SYS_mremap && !guarded.within(span_from(call.args[0], call.args[1])).empty())
        guarded.add(everything);

    if (why == CallClass::changes_files)
        processes_.at(task.thread.pid()).markings +=
            call.number == SYS_pkey_mprotect ||
            (call.number == SYS_mmap && (call.args[3] & MAP_LOCKED) != 0);
    else if (why == CallClass::sleeps_in_place)
        task.wait.before_sleep(task.thread, call);
    else if (why == CallClass::marks_mappings)
        ++processes_.at(task.thread.pid()).markings;
    else if (why == CallClass::makes_semaphore)
        may_have_semaphores_ = true;
    else if (!task.wait.is_watching())
        task.reported_call.emplace(why, call.number);
    go_on(task);
}

void Tracer::note_move(const Task& task, Range destination) {
    constexpr std::size_t most_kept_apart = 1024;
    auto& moved_to = processes_.at(task.thread.pid()).moved_to;
    std::uint64_t& end = moved_to[destination.start];
    end = std::max(end, destination.end);
    if (moved_to.size() > most_kept_apart)
        moved_to = {{everything.start, everything.end}};
}

void Tracer::on_call_result(Task& task) {
    const auto [why, number] = *std::exchange(task.reported_call, {});
    const Registers registers = task.thread.registers();
    const auto result = static_cast<std::int64_t>(registers.rax);
    Lineage& lineage = processes_.at(task.thread.pid());
    if (result >= 0 && why == CallClass::takes_protection_key)
        lineage.protection_keys |= 1U << (result % 32);
    else if (result >= 0 && why == CallClass::moves_memory && registers.rax != registers.rdi)
        note_move(task, {registers.rax, registers.rax + registers.rdx});
    else if (result != -EINVAL && why == CallClass::guards_memory)
        lineage.guarded.add(number == SYS_madvise
                                ? pages_around(span_from(registers.rdi, registers.rsi))
                                : everything);
    else if (result >= 0 && why == CallClass::places_memory &&
             (registers.r10 & (MAP_TYPE | MAP_HUGETLB)) == MAP_PRIVATE)
        hooks_.on_memory_placed(task.thread, {registers.rax, registers.rax + registers.rsi});
    else if (result >= 0 && why == CallClass::taints_process)
        lineage.taint = describe_taint(number);
    else if (result >= 0 && why == CallClass::taints_job)
        taint_ = describe_taint(number);
    lineage.has_own_view |=
        result >= 0 && (number == SYS_chroot || number == SYS_setns ||
                        (number == SYS_unshare && (registers.rdi & changing_the_view) != 0));
    go_on(task);
}

}  // namespace pecos::job
