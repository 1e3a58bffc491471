// SPDX-License-Identifier: MIT
// A process's interval timers and POSIX timers.
#include <sys/syscall.h>
#include <sys/time.h>

#include "job/kinds/kind.hpp"
#include "job/kinds/timer_record.hpp"

namespace pecos::job {
namespace {

constexpr int interval_timer_count = 3;
/// How /proc shows CLOCK_THREAD_CPUTIME_ID.
constexpr int own_thread_clock = -2;

struct ProcessTimers {
    static constexpr std::string_view tag = "timers";
    std::vector<TimerState> interval, posix;

    auto fields() { return std::tie(interval, posix); }
};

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

/// The kernel counts their ids up, so the ones between are made and deleted.
void skip_timer_ids(Puppet& main, int from, int to) {
    constexpr int skipped_at_once = 2048;
    while (from < to) {
        const std::uint64_t ignored = main.put_value(0);
        for (const int end = std::min(to, from + skipped_at_once); from < end; ++from) {
            main.post(SYS_timer_create, CLOCK_MONOTONIC, 0, ignored);
            main.post(SYS_timer_delete, from);
        }
        main.try_call(SYS_getpid);
    }
}

class TimersKind final : public StateKind {
public:
    explicit TimersKind(const Surroundings& surroundings) : around_(surroundings) {}

private:
    /// What the kernel does not tell of a POSIX timer.
    struct Heard {
        bool is_absolute = false;
        /// By the machine's id.
        pid_t maker = 0;
    };

    void before_call(PendingCall& pending) override {
        const Call call = pending.call;
        if (call.number != SYS_timer_create && call.number != SYS_timer_settime)
            return;
        pending.then([this, call, thread = pending.thread](std::int64_t result) {
            std::map<int, Heard>& timers = heard_[around_.lineage_of(thread.pid()).space];
            if (result == 0 && call.number == SYS_timer_create)
                timers[thread.read<int>(call.args[2])] = {false, thread.tid()};
            else if (result == 0)
                timers[static_cast<int>(call.args[0])].is_absolute =
                    (call.args[1] & TIMER_ABSTIME) != 0;
        });
    }

    void on_exit(pid_t, const Lineage& lineage) override { heard_.erase(lineage.space); }

    /// Forgets those that have been deleted.
    std::vector<TimerState> list_with_what_was_heard(const HeldProcess& held) {
        const auto known = heard_.find(held.lineage.space);
        if (known == heard_.end())
            return {};
        std::vector<TimerState> timers = list_posix_timers(held.thread().tid(), held.thread_ids);
        std::map<int, Heard> earlier = std::exchange(known->second, {});
        for (TimerState& timer : timers) {
            const Heard heard = known->second[timer.id] = earlier[timer.id];
            timer.is_absolute = heard.is_absolute;
            if (const auto maker = held.thread_ids.find(heard.maker);
                timer.counts_cpu_time() && maker != held.thread_ids.end())
                timer.maker = maker->second;
        }
        return timers;
    }

    Reply ask(Census&, const HeldProcess& held, const Task& task, Batch& batch) override {
        if (&task != held.tasks[0])
            return {};
        const std::uint64_t intervals = batch.room(interval_timer_count * sizeof(itimerval));
        for (int which = 0; which < interval_timer_count; ++which)
            batch.add(SYS_getitimer, which, intervals + which * sizeof(itimerval));
        std::vector<std::pair<TimerState, std::uint64_t>> posix;
        for (const TimerState& timer : list_with_what_was_heard(held)) {
            const std::uint64_t times =
                posix.emplace_back(timer, batch.room(sizeof(itimerspec) + sizeof(timespec))).second;
            batch.add(SYS_timer_gettime, timer.id, times);
            batch.add(SYS_clock_gettime, timer.pace(), times + sizeof(itimerspec));
        }
        return [intervals, posix](const Batch& answered, ProcessState& process, ThreadState&) {
            ProcessTimers timers;
            for (int which = 0; which < interval_timer_count; ++which) {
                const auto timer = answered.get<itimerval>(intervals + which * sizeof(itimerval));
                if (timerisset(&timer.it_value) || timerisset(&timer.it_interval))
                    timers.interval.push_back({which,
                                               {to_duration(timer.it_value).count()},
                                               to_duration(timer.it_interval).count()});
            }
            for (auto [timer, address] : posix) {
                const auto times = answered.get<itimerspec>(address);
                timer.left = {to_duration(times.it_value).count()};
                timer.interval_ns = to_duration(times.it_interval).count();
                timer.read_at = {
                    to_duration(answered.get<timespec>(address + sizeof times)).count()};
                timers.posix.push_back(timer);
            }
            if (!timers.interval.empty() || !timers.posix.empty() ||
                process.records.find<ProcessTimers>())
                process.records.put(timers);
        };
    }

    void restore_posix_timer(Resume& resume, const ProcessState& process,
                             const TimerState& timer) const {
        Puppet& maker = resume.puppets.at(timer.maker != 0 ? timer.maker : process.id);
        sigevent event{};
        event.sigev_value.sival_ptr = reinterpret_cast<void*>(timer.value);
        event.sigev_signo = timer.signal;
        event.sigev_notify = timer.notify;
        event._sigev_un._tid = timer.thread;
        // A clock of what has ended no longer runs, and any other stands for it.
        const int clock = timer.clock == own_thread_clock ? CLOCK_THREAD_CPUTIME_ID : timer.clock;
        const bool is_gone = clock < 0 && maker.try_call(SYS_clock_getres, clock, 0) < 0;
        maker.call("make a timer", SYS_timer_create, is_gone ? CLOCK_PROCESS_CPUTIME_ID : clock,
                   maker.put_value(event), maker.put_value(0));

        // By its time wherever that keeps its pace, so that the kernel counts what it has missed.
        const bool is_timed = !timer.counts_cpu_time() && timer.left.ns != 0;
        const bool by_time = is_timed && (timer.clock != CLOCK_REALTIME || timer.is_absolute);
        const Nanoseconds due = timer.due(resume.away.at_cut());
        const Nanoseconds value =
            by_time    ? due
            : is_timed ? std::max(due - around_.shifts.now(timer.pace()), Nanoseconds(1))
                       : Nanoseconds(is_gone ? 0 : timer.left.ns);
        const itimerspec times{to_timespec(Nanoseconds(timer.interval_ns)), to_timespec(value)};
        maker.call("set a timer", SYS_timer_settime, timer.id, by_time ? TIMER_ABSTIME : 0,
                   maker.put_value(times), 0);
    }

    void restore_process(Resume& resume, const ProcessState& process) override {
        Puppet& main = resume.puppets.at(process.id);
        const auto timers = process.records.get<ProcessTimers>();
        for (const TimerState& timer : timers.interval) {
            Nanoseconds left = timer.id == ITIMER_REAL ? resume.away.left_of(timer.left)
                                                       : Nanoseconds(timer.left.ns);
            // A periodic one waits for its signal to be taken before it runs again.
            if (left == Nanoseconds())
                left = Nanoseconds(timer.interval_ns);
            const itimerval times{to_timeval(Nanoseconds(timer.interval_ns)), to_timeval(left)};
            main.call("set a timer", SYS_setitimer, timer.id, main.put_value(times), 0);
        }
        int next_id = 0;
        for (const TimerState& timer : timers.posix) {
            skip_timer_ids(main, std::exchange(next_id, timer.id + 1), timer.id);
            restore_posix_timer(resume, process, timer);
        }
    }

    void take_over(Resume& resume) override {
        for (const ProcessState& process : resume.job.processes) {
            for (const TimerState& timer : process.records.get<ProcessTimers>().posix)
                heard_[around_.lineage_of(resume.machine_ids.at(process.id)).space][timer.id] = {
                    timer.is_absolute,
                    timer.maker == 0 ? 0 : resume.puppets.at(timer.maker).thread().tid()};
        }
    }

    const Surroundings& around_;
    /// By Lineage::space, since a fork and an exec both end them.
    std::map<std::uint64_t, std::map<int, Heard>> heard_;
};

}  // namespace

KindPointer make_timers_kind(Surroundings& surroundings) {
    return std::make_unique<TimersKind>(surroundings);
}

}  // namespace pecos::job
