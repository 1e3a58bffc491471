// SPDX-License-Identifier: MIT
#include "job/restore/restorer.hpp"

#include <fcntl.h>
#include <linux/close_range.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "job/capture/family_plan.hpp"
#include "job/restore/process_steps.hpp"

namespace pecos::job {
namespace {

/// By the job's ids.
using Puppets = std::map<int, Puppet>;

void take_family_step(const FamilyStep& step, const Kinds& kinds, Resume& resume) {
    using enum FamilyStep::Kind;
    const JobState& job = resume.job;
    Puppets& puppets = resume.puppets;
    Puppet& actor = puppets.at(step.actor);
    if (step.kind == fork || step.kind == fork_sibling) {
        const auto child = std::ranges::find(job.processes, step.other, &ProcessState::id);
        puppets.emplace(step.other,
                        actor.spawn(step.kind == fork ? 0 : CLONE_PARENT, step.other,
                                    child == job.processes.end() ? SIGCHLD : child->exit_signal));
    } else if (step.kind == lead_session) {
        actor.call("start a session", SYS_setsid);
        for (const KindPointer& kind : kinds)
            kind->restore_session(resume, step.actor);
    } else if (step.kind == join_group) {
        actor.call("join a process group", SYS_setpgid, 0, step.other);
    } else if (step.kind == adopt_orphans) {
        actor.call("adopt orphans", SYS_prctl, PR_SET_CHILD_SUBREAPER, step.other);
    } else {
        actor.exit_as(step.actor, 0);
        puppets.erase(step.actor);
        puppets.at(step.other).call("reap a stand-in", SYS_wait4, step.actor, 0, __WALL, 0);
    }
}

/// So that the ids of processes that have ended are not given out again at once.
void continue_ids(Puppet& init, const JobState& job) {
    const std::string text = std::to_string(job.last_id);
    const std::int64_t file =
        init.try_call(SYS_open, init.put("/proc/sys/kernel/ns_last_pid"), O_WRONLY);
    if (file >= 0)
        init.try_call(SYS_write, file, init.put(text), text.size());
}

void make_files(const Kinds& kinds, Resume& resume) {
    for (const auto step :
         {&StateKind::make_files, &StateKind::tie_files, &StateKind::fill_files}) {
        for (const KindPointer& kind : kinds)
            (*kind.*step)(resume);
    }
    resume.files.finish();
}

/// All that takes init's help.
void build_files_and_family(Waiter& waiter, const Tracee& init, const Stub& stub,
                            const Kinds& kinds, Resume& resume) {
    const JobState& job = resume.job;
    Puppets& puppets = resume.puppets;
    init.seize();
    init.interrupt();
    waiter.next_stop_of(init.tid());
    const Registers registers = init.registers();
    const std::uint64_t blocked = init.blocked_signals();

    puppets.emplace(init_pid, Puppet(waiter, init, stub));
    make_files(kinds, resume);
    for (const FamilyStep& step : plan_family(job.processes))
        take_family_step(step, kinds, resume);
    for (const ProcessState& process : job.processes) {
        if (!process.exit_status)
            continue;
        Puppet& zombie = puppets.at(process.id);
        zombie.post(SYS_prctl, PR_SET_NAME, zombie.put(process.name));
        zombie.exit_as(process.id, *process.exit_status);
    }

    puppets.at(init_pid).call("close descriptors", SYS_close_range, 0, UINT32_MAX,
                              CLOSE_RANGE_UNSHARE);
    continue_ids(puppets.at(init_pid), job);
    puppets.erase(init_pid);
    init.set_registers(registers);
    init.block_signals(blocked);
    init.resume(PTRACE_DETACH);
}

/// To resume a job that Ctrl-Z had stopped is to go on with it.
bool stays_stopped(const ProcessState& process, const JobState& job) {
    const auto first = std::ranges::find(job.processes, first_pid, &ProcessState::id);
    return process.stopped &&
           (first == job.processes.end() || !first->stopped || first->group != process.group);
}

/// Its threads go on making calls for us. The stop holds once we let them go.
void stop_process(const ProcessState& process, Puppets& puppets) {
    Puppet& main = puppets.at(process.id);
    // The kernel may ignore this one, and then the next does it.
    if (const int signal = process.stop_signal; signal > SIGSTOP && signal <= SIGTTOU) {
        main.post(SYS_rt_sigprocmask, SIG_UNBLOCK, main.put_value(signal_bit(signal)), 0,
                  sizeof(std::uint64_t));
        main.try_call(SYS_kill, process.id, signal);
        for (const ThreadState& thread : process.threads)
            puppets.at(thread.id).try_call(SYS_getpid);
    }
    main.call("stop a process", SYS_kill, process.id, SIGSTOP);
    // The parent hears of it once every thread has taken part.
    for (const ThreadState& thread : process.threads)
        puppets.at(thread.id).try_call(SYS_getpid);
    if (!process.stop_is_news && process.parent != init_pid)
        puppets.at(process.parent)
            .try_call(SYS_waitid, P_PID, process.id, 0, WSTOPPED | WNOHANG | __WALL, 0);
}

void finish_process(Tracer& tracer, const Kinds& kinds, Resume& resume,
                    const ProcessState& process) {
    const JobState& job = resume.job;
    Puppets& puppets = resume.puppets;
    Puppet& main = puppets.at(process.id);
    restore_signals(main, process);
    for (const KindPointer& kind : kinds)
        kind->restore_process(resume, process);
    restore_limits(main, process);
    for (const ThreadState& thread : process.threads) {
        restore_thread(puppets.at(thread.id), thread, process, job.machine.user_namespace);
        for (const KindPointer& kind : kinds)
            kind->restore_as_user(resume, process, thread);
    }
    if (process.threads[0].id != process.id) {
        ThreadState ended = process.threads[0];
        ended.id = process.id;
        ended.clear_on_exit = ended.robust_list = ended.rseq_address = 0;
        ended.pending_signals.clear();
        // Others judge by its credentials whether they may signal the process.
        restore_thread(main, ended, process, job.machine.user_namespace);
        main.exit_thread();
        tracer.add(main.thread(), Task::State::gone);
    }

    const bool stopped = stays_stopped(process, job);
    for (const ThreadState& thread : process.threads) {
        Puppet& puppet = puppets.at(thread.id);
        restore_registers(puppet, thread);
        Task& task = tracer.add(puppet.thread(), Task::State::held);
        task.wait.adopt(task.thread, {resume.away.left_of(thread.timeout).count()});
        task.stopped = stopped;
    }
}

}  // namespace

Stub map_stub_for(const JobState& job) {
    std::vector<Range> taken;
    for (const ProcessState& process : job.processes) {
        for (const MappingState& mapping : process.mappings)
            taken.push_back({mapping.start, mapping.end});
    }
    return Stub::map_here(taken);
}

void restore_job(Tracer& tracer, const Kinds& kinds, pid_t init, const Stub& stub, Resume& resume) {
    constexpr std::uint64_t as_thread =
        CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM;
    const JobState& job = resume.job;
    build_files_and_family(tracer.waiter(), {init, init}, stub, kinds, resume);
    Puppets& puppets = resume.puppets;
    std::vector<const ProcessState*> living;
    for (const ProcessState& process : job.processes) {
        Puppet& main = puppets.at(process.id);
        resume.machine_ids[process.id] = main.thread().pid();
        if (process.exit_status)
            continue;
        living.push_back(&process);
        restore_memory(kinds, resume, process);
        for (const ThreadState& thread : process.threads) {
            if (thread.id != process.id)
                puppets.emplace(thread.id, main.spawn(as_thread, thread.id, 0));
        }
    }
    resume.files.seal_memory_files();
    for (const ProcessState* process : living) {
        restore_descriptors(kinds, resume, *process);
        if (stays_stopped(*process, job))
            stop_process(*process, puppets);
    }
    for (const ProcessState* process : living)
        finish_process(tracer, kinds, resume, *process);
}

}  // namespace pecos::job
