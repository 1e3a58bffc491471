// SPDX-License-Identifier: MIT
#include "job/capture/threads.hpp"

#include <linux/rseq.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <bit>
#include <list>

#include "job/capture/extended_registers.hpp"
#include "job/capture/process_query.hpp"
#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// So many run the stub side by side.
constexpr std::size_t errands_at_once = 256;

std::string affinity_of(pid_t tid) {
    std::string mask(1024, '\0');
    mask.resize(checked(::syscall(SYS_sched_getaffinity, tid, mask.size(), mask.data()),
                        "read a thread's affinity"));
    return mask;
}

std::vector<std::string> pending_signals(const Tracee& thread, bool shared) {
    std::vector<std::string> pending;
    std::array<siginfo_t, 32> some;
    for (long count = some.size(); count == std::ssize(some);) {
        const __ptrace_peeksiginfo_args which{
            pending.size(), shared ? unsigned{PTRACE_PEEKSIGINFO_SHARED} : 0U, some.size()};
        count = thread.request(PTRACE_PEEKSIGINFO, reinterpret_cast<std::uintptr_t>(&which),
                               some.data());
        for (const siginfo_t& signal : std::span(some).first(count))
            pending.push_back(bytes_of(signal));
    }
    return pending;
}

/// The kernel would abort a restartable sequence when the thread goes on. But it forgets the
/// sequence once the thread has run anywhere else, as in the stub.
void abort_restartable_sequence(Task& task, std::uint64_t area) {
    Registers registers = task.thread.registers();
    if (static_cast<std::int64_t>(registers.orig_rax) >= 0)
        return;
    const auto current = task.thread.read<std::uint64_t>(area + offsetof(rseq, rseq_cs));
    if (current == 0)
        return;
    const auto sequence = task.thread.read<rseq_cs>(current);
    if (registers.rip - sequence.start_ip >= sequence.post_commit_offset)
        return;
    registers.rip = sequence.abort_ip;
    task.thread.set_registers(registers);
    task.wait.at_stop(task.thread);
}

/// The calls by which a thread finds out what only it can.
class ThreadQuery {
public:
    explicit ThreadQuery(Batch& batch) : answers_(batch.room(sizeof(Answers))) {
        batch.add(SYS_sigaltstack, 0, answers_ + offsetof(Answers, signal_stack));
        batch.add(SYS_get_robust_list, 0, answers_ + offsetof(Answers, robust_list),
                  answers_ + offsetof(Answers, robust_list_size));
        batch.add(SYS_prctl, PR_GET_TID_ADDRESS, answers_ + offsetof(Answers, clear_on_exit));
        batch.add(SYS_prctl, PR_GET_NAME, answers_ + offsetof(Answers, name));
        batch.add(SYS_prctl, PR_GET_PDEATHSIG, answers_ + offsetof(Answers, parent_death_signal));
        batch.add(SYS_sched_getparam, 0, answers_ + offsetof(Answers, priority));
        first_result_ = batch.add(SYS_prctl, PR_GET_SECUREBITS);
        batch.add(SYS_prctl, PR_GET_TIMERSLACK);
        batch.add(SYS_personality, UINT32_MAX);
        batch.add(SYS_getpriority, PRIO_PROCESS, 0);
        batch.add(SYS_sched_getscheduler, 0);
    }

    void store(const Batch& answered, ThreadState& thread) const {
        const auto answers = answered.get<Answers>(answers_);
        thread.signal_stack = answers.signal_stack;
        thread.signal_stack[1] &= UINT32_MAX & ~SS_ONSTACK;
        thread.robust_list = answers.robust_list;
        thread.clear_on_exit = answers.clear_on_exit;
        thread.name = answers.name.data();
        thread.parent_death_signal = answers.parent_death_signal;
        thread.priority = answers.priority;
        thread.credentials.secure_bits = answered.result(first_result_);
        thread.timer_slack_ns = answered.result(first_result_ + 1);
        thread.personality = answered.result(first_result_ + 2);
        thread.nice = 20 - static_cast<int>(answered.result(first_result_ + 3));
        thread.policy = static_cast<int>(answered.result(first_result_ + 4));
    }

private:
    struct Answers {
        std::array<std::uint64_t, 3> signal_stack;
        std::uint64_t robust_list, robust_list_size, clear_on_exit;
        int parent_death_signal, priority;
        std::array<char, 17> name;
    };

    std::uint64_t answers_;
    std::size_t first_result_;
};

/// All that one thread is asked in one run of the stub.
struct Question {
    explicit Question(Batch& batch) : query(batch) {}

    ThreadQuery query;
    std::vector<Reply> replies;
    std::optional<Errand> errand;
};

/// What can be read from outside.
ThreadState read_thread(Task& task, const KeyedText& status, const ThreadBaseline& baseline,
                        std::vector<Range>& blanks) {
    if (!status.value("x86_Thread_features").empty())
        refuse("it uses a shadow stack");

    ThreadState thread;
    thread.id = status.id_at("NSpid", baseline.depth);
    thread.credentials = credentials_in(status);
    __ptrace_rseq_configuration sequences{};
    task.thread.request(PTRACE_GET_RSEQ_CONFIGURATION, sizeof sequences, &sequences);
    if (const std::uint64_t area = sequences.rseq_abi_pointer; area != 0) {
        thread.rseq_address = area;
        thread.rseq_length = sequences.rseq_abi_size;
        thread.rseq_signature = sequences.signature;
        abort_restartable_sequence(task, area);
        // The processor and node that it last ran on, on either side of the flags.
        blanks.push_back({area, area + offsetof(rseq, flags)});
        blanks.push_back({area + offsetof(rseq, flags) + 4, area + offsetof(rseq, flags) + 12});
    }

    const Wait::Snapshot waiting = task.wait.snapshot(task.thread);
    thread.registers = std::bit_cast<decltype(thread.registers)>(waiting.registers);
    thread.timeout = waiting.timeout;
    if (waiting.mirror)
        blanks.push_back(*waiting.mirror);
    thread.extended = read_extended_registers(task.thread);
    thread.blocked_signals = task.thread.blocked_signals();
    if (std::string affinity = affinity_of(task.thread.tid()); affinity != baseline.affinity)
        thread.affinity = std::move(affinity);
    return thread;
}

/// True if they are the same as at the last call.
bool read_pending_signals(std::span<Task* const> tasks, ProcessState& process) {
    bool same = true;
    const auto update = [&](std::vector<std::string>& stored, std::vector<std::string> now) {
        same &= stored.size() == now.size();
        stored = std::move(now);
    };
    update(process.pending_signals, pending_signals(tasks[0]->thread, true));
    for (std::size_t i = 0; i < tasks.size(); ++i)
        update(process.threads[i].pending_signals, pending_signals(tasks[i]->thread, false));
    return same;
}

}  // namespace

ThreadBaseline ThreadBaseline::of_init(pid_t init) {
    const KeyedText status = status_of(init);
    return {status.numbers("NSpid").size() - 1, status.number("Seccomp_filters"),
            affinity_of(init)};
}

void ThreadBaseline::require_same_filters(const KeyedText& status, std::uint32_t added) const {
    if (status.number("Seccomp_filters") != seccomp_filters + added)
        refuse("it has a seccomp filter of its own");
}

Credentials credentials_in(const KeyedText& status) {
    Credentials credentials;
    for (auto [key, ids] : {std::pair("Uid", &credentials.users), {"Gid", &credentials.groups}}) {
        const std::vector<std::uint32_t> listed = status.numbers(key);
        std::copy_n(listed.begin(), std::min(listed.size(), ids->size()), ids->begin());
    }
    credentials.other_groups = status.numbers("Groups");
    credentials.inheritable = status.number("CapInh", 16);
    credentials.permitted = status.number("CapPrm", 16);
    credentials.effective = status.number("CapEff", 16);
    credentials.bounding = status.number("CapBnd", 16);
    credentials.ambient = status.number("CapAmb", 16);
    credentials.no_new_privileges = status.number("NoNewPrivs") != 0;
    return credentials;
}

std::vector<Range> capture_threads(Census& census, HeldProcess& held, const KeyedText& first_status,
                                   const ThreadBaseline& baseline, ProcessState& process) {
    const std::span<Task* const> tasks = held.tasks;
    std::vector<Range> blanks;
    for (Task* task : tasks) {
        const pid_t tid = task->thread.tid();
        const KeyedText& status = task == tasks[0] ? first_status : status_of(tid);
        baseline.require_same_filters(status, held.lineage.watched.filters);
        process.threads.push_back(read_thread(*task, status, baseline, blanks));
        held.thread_ids[tid] = process.threads.back().id;
    }
    process.umask = first_status.number("Umask", 8);
    process.id = first_status.id_at("NStgid", baseline.depth);
    process.group = first_status.id_at("NSpgid", baseline.depth);
    process.session = first_status.id_at("NSsid", baseline.depth);
    if (first_status.number("Threads") != tasks.size() + (process.threads[0].id != process.id))
        postpone("it has a thread that cannot be traced");

    const auto ask = [&](std::size_t first, std::size_t count) {
        std::list<Question> questions;
        std::optional<ProcessQuery> shared;
        std::uint64_t base = held.stub.data();
        for (Task* task : tasks.subspan(first, count)) {
            Batch batch(base);
            Question& question = questions.emplace_back(batch);
            if (task == tasks[0])
                shared.emplace(batch, first_status);
            for (const KindPointer& kind : census.kinds) {
                if (Reply reply = kind->ask(census, held, *task, batch))
                    question.replies.push_back(std::move(reply));
            }
            base = batch.end();
            question.errand.emplace(held.waiter, task->thread, held.stub, std::move(batch),
                                    task->met_job_control);
        }
        for (auto& [query, replies, errand] : questions) {
            const Batch& answered = errand->finish();
            if (first == 0)
                shared->store(answered, process);
            ThreadState& thread = process.threads[first++];
            query.store(answered, thread);
            for (const Reply& reply : replies)
                reply(answered, process, thread);
        }
    };

    read_pending_signals(tasks, process);
    for (std::size_t first = 0; first < tasks.size(); first += errands_at_once)
        ask(first, std::min(errands_at_once, tasks.size() - first));
    // A timer that fired meanwhile would be stored both as running and as a pending signal.
    // Each fires at most once while the job is held.
    constexpr int most_tries = 64;
    for (int tries = 0; !read_pending_signals(tasks, process); ++tries) {
        if (tries == most_tries)
            postpone("signals keep coming to {}", quote(process.name));
        ask(0, 1);
    }
    return blanks;
}

}  // namespace pecos::job
