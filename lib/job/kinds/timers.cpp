// SPDX-License-Identifier: MIT
// A process's interval timers and POSIX timers.
#include <sys/syscall.h>
#include <sys/time.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

constexpr int interval_timer_count = 3;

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

timeval to_timeval(Nanoseconds time) {
    const timespec rounded_up = to_timespec(time + Nanoseconds(999));
    return {rounded_up.tv_sec, rounded_up.tv_nsec / 1000};
}

void restore_interval_timer(Puppet& main, const TimerState& timer, const TimeAway& away) {
    Nanoseconds left = away.left_of(
        timer.left, timer.id == ITIMER_REAL ? CLOCK_MONOTONIC : CLOCK_PROCESS_CPUTIME_ID);
    // A periodic one waits for its signal to be taken before it runs again.
    if (left == Nanoseconds())
        left = Nanoseconds(timer.interval_ns);
    const itimerval times{to_timeval(Nanoseconds(timer.interval_ns)), to_timeval(left)};
    main.call("set a timer", SYS_setitimer, timer.id, main.put_value(times), 0);
}

/// The kernel counts their ids up, so the ones between are made and deleted.
void restore_posix_timers(Puppet& main, const ProcessState& process, const TimeAway& away) {
    constexpr int skipped_at_once = 2048;
    int next_id = 0;
    for (const TimerState& timer : process.posix_timers) {
        while (next_id < timer.id) {
            const std::uint64_t ignored = main.put_value(0);
            for (const int end = std::min(timer.id, next_id + skipped_at_once); next_id < end;
                 ++next_id) {
                main.post(SYS_timer_create, CLOCK_MONOTONIC, 0, ignored);
                main.post(SYS_timer_delete, next_id);
            }
            main.try_call(SYS_getpid);
        }
        sigevent event{};
        event.sigev_value.sival_ptr = reinterpret_cast<void*>(timer.value);
        event.sigev_signo = timer.signal;
        event.sigev_notify = timer.notify;
        event._sigev_un._tid = timer.thread;
        main.call("make a timer", SYS_timer_create, timer.clock, main.put_value(event),
                  main.put_value(0));
        const itimerspec times{to_timespec(Nanoseconds(timer.interval_ns)),
                               to_timespec(away.left_of(timer.left, timer.clock))};
        main.call("set a timer", SYS_timer_settime, next_id++, 0, main.put_value(times), 0);
    }
}

class TimersKind final : public StateKind {
    Reply ask(Census&, const HeldProcess& held, const Task& task, Batch& batch) override {
        if (&task != held.tasks[0])
            return {};
        const std::uint64_t intervals = batch.room(interval_timer_count * sizeof(itimerval));
        for (int which = 0; which < interval_timer_count; ++which)
            batch.add(SYS_getitimer, which, intervals + which * sizeof(itimerval));
        std::vector<std::pair<TimerState, std::uint64_t>> posix;
        for (const TimerState& timer : list_posix_timers(task.thread.tid(), held.thread_ids)) {
            posix.emplace_back(timer, batch.room(sizeof(itimerspec)));
            batch.add(SYS_timer_gettime, timer.id, posix.back().second);
        }
        return [intervals, posix](const Batch& answered, ProcessState& process, ThreadState&) {
            process.interval_timers.clear();
            for (int which = 0; which < interval_timer_count; ++which) {
                const auto timer = answered.get<itimerval>(intervals + which * sizeof(itimerval));
                if (timerisset(&timer.it_value) || timerisset(&timer.it_interval))
                    process.interval_timers.push_back({which,
                                                       {to_duration(timer.it_value).count()},
                                                       to_duration(timer.it_interval).count()});
            }
            process.posix_timers.clear();
            for (auto [timer, address] : posix) {
                const auto times = answered.get<itimerspec>(address);
                timer.left = {to_duration(times.it_value).count()};
                timer.interval_ns = to_duration(times.it_interval).count();
                process.posix_timers.push_back(timer);
            }
        };
    }

    void restore_process(Resume& resume, const ProcessState& process) override {
        Puppet& main = resume.puppets.at(process.id);
        for (const TimerState& timer : process.interval_timers)
            restore_interval_timer(main, timer, resume.away);
        restore_posix_timers(main, process, resume.away);
    }
};

}  // namespace

KindPointer make_timers_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<TimersKind>();
}

}  // namespace pecos::job
