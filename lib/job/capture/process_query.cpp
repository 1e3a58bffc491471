// SPDX-License-Identifier: MIT
#include "job/capture/process_query.hpp"

#include <asm/prctl.h>
#include <linux/membarrier.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>

namespace pecos::job {
namespace {

constexpr int interval_timer_count = 3;
constexpr int resource_count = 16;
/// Each fails unless the process has registered for it, with the command that is twice its number.
constexpr std::array barrier_commands{MEMBARRIER_CMD_PRIVATE_EXPEDITED,
                                      MEMBARRIER_CMD_PRIVATE_EXPEDITED_SYNC_CORE,
                                      MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ};

/// Each has four lines: "ID: 1", "signal: 14/0000000000000000", "notify: signal/tid.7", "ClockID:
/// 0".
std::vector<TimerState> list_posix_timers(pid_t pid, const std::map<pid_t, int>& job_ids) {
    std::vector<TimerState> timers;
    const std::string text = read_whole(proc_path(pid, "timers"));
    const std::vector<std::string_view> words = split_words(text);
    for (std::size_t at = 0; at + 8 <= words.size(); at += 8) {
        const std::string_view signal = words[at + 3];
        const std::string_view notify = words[at + 5];
        TimerState timer;
        timer.id = static_cast<int>(to_number(words[at + 1]));
        timer.signal = static_cast<int>(to_number(signal));
        timer.value = to_number(signal.substr(signal.find('/') + 1), 16);
        timer.clock = static_cast<int>(to_number(words[at + 7]));
        timer.notify = notify.starts_with("none") ? SIGEV_NONE : SIGEV_SIGNAL;
        if (notify.find("/tid.") != notify.npos) {
            const auto target = job_ids.find(to_number(notify.substr(notify.find('.') + 1)));
            // With its thread gone, it tells nobody.
            timer.notify = target == job_ids.end() ? SIGEV_NONE : SIGEV_THREAD_ID;
            timer.thread = target == job_ids.end() ? 0 : target->second;
        }
        timers.push_back(timer);
    }
    std::ranges::sort(timers, {}, &TimerState::id);
    return timers;
}

}  // namespace

ProcessQuery::ProcessQuery(Batch& batch, const Tracee& thread, const KeyedText& status,
                           const std::map<pid_t, int>& job_ids)
    : interval_timers_(batch.room(interval_timer_count * sizeof(itimerval))),
      limits_(batch.room(resource_count * sizeof(rlimit))),
      subreaper_(batch.room(sizeof(int))),
      permitted_registers_(batch.room(sizeof(std::uint64_t))),
      heap_end_(batch.add(SYS_brk, 0)),
      dumpable_(batch.add(SYS_prctl, PR_GET_DUMPABLE)),
      huge_pages_off_(batch.add(SYS_prctl, PR_GET_THP_DISABLE)),
      first_barrier_(huge_pages_off_ + 1) {
    for (const int command : barrier_commands)
        batch.add(SYS_membarrier, command);
    batch.add(SYS_prctl, PR_GET_CHILD_SUBREAPER, subreaper_);
    batch.add(SYS_arch_prctl, ARCH_GET_XCOMP_PERM, permitted_registers_);
    for (int which = 0; which < interval_timer_count; ++which)
        batch.add(SYS_getitimer, which, interval_timers_ + which * sizeof(itimerval));
    for (int resource = 0; resource < resource_count; ++resource)
        batch.add(SYS_getrlimit, resource, limits_ + resource * sizeof(rlimit));

    // SIGCHLD's flags matter even without a handler.
    const std::uint64_t set =
        status.number("SigCgt", 16) | status.number("SigIgn", 16) | signal_bit(SIGCHLD);
    for (int signal = 1; signal < NSIG; ++signal) {
        if ((set & signal_bit(signal)) == 0)
            continue;
        actions_.emplace_back(signal, batch.room(sizeof(SignalAction::action)));
        batch.add(SYS_rt_sigaction, signal, 0, actions_.back().second, sizeof set);
    }
    for (const TimerState& timer : list_posix_timers(thread.tid(), job_ids)) {
        posix_timers_.emplace_back(timer, batch.room(sizeof(itimerspec)));
        batch.add(SYS_timer_gettime, timer.id, posix_timers_.back().second);
    }
}

void ProcessQuery::store(const Batch& answered, ProcessState& process) const {
    constexpr std::size_t heap_end_in_layout = 5;
    process.layout[heap_end_in_layout] = answered.result(heap_end_);
    process.dumpable = answered.result(dumpable_) == 1;
    process.huge_pages_off = answered.result(huge_pages_off_) == 1;
    process.subreaper = answered.get<int>(subreaper_) != 0;
    process.permitted_registers = answered.get<std::uint64_t>(permitted_registers_);
    for (std::size_t i = 0; i < barrier_commands.size(); ++i)
        process.memory_barriers |=
            answered.result(first_barrier_ + i) == 0 ? 2 * barrier_commands[i] : 0;

    const auto limits =
        answered.get<std::array<std::array<std::uint64_t, 2>, resource_count>>(limits_);
    process.limits.assign(limits.begin(), limits.end());

    process.actions.clear();
    for (const auto& [signal, address] : actions_)
        process.actions.push_back({signal, answered.get<decltype(SignalAction::action)>(address)});

    process.interval_timers.clear();
    for (int which = 0; which < interval_timer_count; ++which) {
        const auto timer = answered.get<itimerval>(interval_timers_ + which * sizeof(itimerval));
        if (timerisset(&timer.it_value) || timerisset(&timer.it_interval))
            process.interval_timers.push_back({which,
                                               {to_duration(timer.it_value).count()},
                                               to_duration(timer.it_interval).count()});
    }
    process.posix_timers.clear();
    for (auto [timer, address] : posix_timers_) {
        const auto times = answered.get<itimerspec>(address);
        timer.left = {to_duration(times.it_value).count()};
        timer.interval_ns = to_duration(times.it_interval).count();
        process.posix_timers.push_back(timer);
    }
}

}  // namespace pecos::job
