// SPDX-License-Identifier: MIT
// CPU time. The kernel cannot be told of any, so in a resumed job each call that reads it stops,
// and what had been used before is added to its answer.
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/times.h>

#include "job/kinds/cpu_time.hpp"
#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

struct ProcessUsage {
    static constexpr std::string_view tag = "usages";
    Usage own, children;

    auto fields() { return std::tie(own, children); }
};

/// A struct rusage, which is all longs.
using RawUsage = std::array<std::int64_t, 18>;
constexpr std::int64_t microseconds_per_second = 1'000'000, microseconds_per_tick = 10'000;

Usage usage_in(const RawUsage& raw) {
    Usage usage;
    for (std::size_t i = 0; i < usage.values.size(); ++i)
        usage.values[i].ns =
            i > Usage::system ? raw[i + 2] : raw[2 * i] * microseconds_per_second + raw[2 * i + 1];
    return usage;
}

RawUsage as_raw(const Usage& usage) {
    RawUsage raw{};
    for (std::size_t i = 0; i < usage.values.size(); ++i) {
        const std::int64_t value = usage.values[i].ns;
        if (i > Usage::system)
            raw[i + 2] = value;
        else
            std::tie(raw[2 * i], raw[2 * i + 1]) =
                std::pair(value / microseconds_per_second, value % microseconds_per_second);
    }
    return raw;
}

Usage sum_of(Usage one, const Usage& other) {
    for (std::size_t i = 0; i < one.values.size(); ++i) {
        std::int64_t& value = one.values[i].ns;
        value = i == Usage::greatest_size ? std::max(value, other.values[i].ns)
                                          : value + other.values[i].ns;
    }
    return one;
}

void add_to_usage_at(const Tracee& thread, std::uint64_t address, const Usage& earlier) {
    thread.write_value(address, as_raw(sum_of(usage_in(thread.read<RawUsage>(address)), earlier)));
}

/// Has the kernel find that time there, and the job its own again afterwards.
void bring_forward(PendingCall& pending, std::uint64_t address, Nanoseconds by) {
    const auto asked = pending.thread.read<timespec>(address);
    if (by == Nanoseconds() || to_duration(asked) <= Nanoseconds())
        return;
    pending.thread.write_value(address,
                               to_timespec(std::max(to_duration(asked) - by, Nanoseconds(1))));
    pending.then([address, asked, thread = pending.thread](std::int64_t) {
        thread.write_value(address, asked);
    });
}

std::optional<clockid_t> clock_of_timer(pid_t pid, int id) {
    const std::string timers = "\n" + read_whole(proc_path(pid, "timers"));
    const std::size_t start = timers.find(fmt::format("\nID: {}\n", id));
    return start == timers.npos
               ? std::nullopt
               : std::optional<clockid_t>(KeyedText(timers.substr(start + 1)).number("ClockID"));
}

class CpuTimeKind final : public StateKind {
public:
    explicit CpuTimeKind(const Surroundings& surroundings) : around_(surroundings) {}

private:
    [[nodiscard]] EarlierUsage of_process(pid_t pid) const {
        const auto& all = around_.tracer.processes();
        return all.contains(pid) ? earlier_usage_of(pid, all.at(pid)) : EarlierUsage{};
    }
    [[nodiscard]] Usage of_thread(pid_t tid) const {
        return threads_.contains(tid) ? threads_.at(tid) : Usage{};
    }

    /// A negative clock has an id, whether that is a thread's, and which time it counts.
    [[nodiscard]] Nanoseconds earlier_on(clockid_t clock, const Tracee& caller) const {
        constexpr int user_time_alone = 1, of_a_device = 3, of_one_thread = 4;
        if (clock >= 0 ? clock != CLOCK_PROCESS_CPUTIME_ID && clock != CLOCK_THREAD_CPUTIME_ID
                       : (clock & 3) == of_a_device)
            return {};
        const int id = clock < 0 ? ~(clock >> 3) : 0;
        const pid_t named = machine_ids_.contains(id) ? machine_ids_.at(id) : 0;
        const Usage usage =
            (clock < 0 ? (clock & of_one_thread) != 0 : clock == CLOCK_THREAD_CPUTIME_ID)
                ? of_thread(id == 0 ? caller.tid() : named)
                : of_process(id == 0 ? caller.pid() : named).own;
        const std::int64_t system =
            clock < 0 && (clock & 3) == user_time_alone ? 0 : usage.values[Usage::system].ns;
        const std::int64_t total = usage.values[Usage::user].ns + system;
        // Both have been rounded down.
        return std::chrono::microseconds(total == 0 ? 0 : total + 2);
    }

    void before_call(PendingCall& pending) override {
        if (!around_.tracer.rules().options().cpu_times)
            return;
        const Tracee thread = pending.thread;
        const auto args = pending.call.args;
        const auto first = static_cast<int>(args[0]);
        const auto on_success = [&](const std::function<void(std::int64_t)>& amend) {
            pending.then([amend](std::int64_t result) { result >= 0 ? amend(result) : void(); });
        };
        switch (pending.call.number) {
            case SYS_clock_gettime:
                if (const Nanoseconds earlier = earlier_on(first, thread); earlier != Nanoseconds())
                    on_success([=](std::int64_t) {
                        thread.write_value(
                            args[1],
                            to_timespec(to_duration(thread.read<timespec>(args[1])) + earlier));
                    });
                break;
            case SYS_getrusage:
                on_success([=, this](std::int64_t) {
                    const EarlierUsage earlier = of_process(thread.pid());
                    add_to_usage_at(thread, args[1],
                                    first == RUSAGE_THREAD ? of_thread(thread.tid())
                                    : first == RUSAGE_SELF ? earlier.own
                                                           : earlier.children);
                });
                break;
            case SYS_times:
                on_success([=, this](std::int64_t) { add_to_times_at(thread, args[0]); });
                break;
            case SYS_wait4:
                on_success([=, this](std::int64_t id) {
                    add_to_childs_usage(thread, static_cast<int>(id), args[3]);
                });
                break;
            case SYS_waitid:
                if (args[2] != 0)
                    on_success([=, this](std::int64_t) {
                        add_to_childs_usage(thread, thread.read<siginfo_t>(args[2]).si_pid,
                                            args[4]);
                    });
                break;
            case SYS_clock_nanosleep:
                if ((args[1] & TIMER_ABSTIME) != 0)
                    bring_forward(pending, args[2], earlier_on(first, thread));
                break;
            case SYS_timer_settime:
                if (const auto clock = (args[1] & TIMER_ABSTIME) != 0
                                           ? clock_of_timer(thread.pid(), first)
                                           : std::nullopt)
                    bring_forward(pending, args[2] + offsetof(itimerspec, it_value),
                                  earlier_on(*clock, thread));
                break;
            default:
                break;
        }
    }

    void add_to_times_at(const Tracee& thread, std::uint64_t address) const {
        const EarlierUsage earlier = of_process(thread.pid());
        auto times = thread.read<tms>(address);
        times.tms_utime += earlier.own.values[Usage::user].ns / microseconds_per_tick;
        times.tms_stime += earlier.own.values[Usage::system].ns / microseconds_per_tick;
        times.tms_cutime += earlier.children.values[Usage::user].ns / microseconds_per_tick;
        times.tms_cstime += earlier.children.values[Usage::system].ns / microseconds_per_tick;
        thread.write_value(address, times);
    }

    void add_to_childs_usage(const Tracee& thread, int id, std::uint64_t address) {
        if (const auto ended = ended_.extract(id))
            add_to_usage_at(thread, address, ended.mapped());
    }

    /// Its parent is credited now, a little before it has waited.
    void on_exit(pid_t pid, const Lineage& lineage) override {
        const EarlierUsage earlier = earlier_usage_of(pid, lineage);
        if (earlier.pid == 0)
            return;
        ended_[earlier.id] = sum_of(earlier.own, earlier.children);
        if (EarlierUsage parent = of_process(earlier.parent); parent.pid != 0) {
            parent.children = sum_of(parent.children, ended_[earlier.id]);
            around_.lineage_of(parent.pid).lasting_notes.put(parent);
        }
    }

    void begin_cut(Census&) override {
        std::erase_if(threads_, [&](const auto& thread) {
            return !around_.tracer.tasks().contains(thread.first);
        });
    }

    Reply ask(Census&, const HeldProcess& held, const Task& task, Batch& batch) override {
        const bool is_first = &task == held.tasks[0];
        const std::uint64_t room = batch.room((is_first ? 3 : 1) * sizeof(RawUsage));
        batch.add(SYS_getrusage, RUSAGE_THREAD, room);
        if (is_first) {
            batch.add(SYS_getrusage, RUSAGE_SELF, room + sizeof(RawUsage));
            batch.add(SYS_getrusage, RUSAGE_CHILDREN, room + 2 * sizeof(RawUsage));
        }
        return [this, is_first, room, asked = task.thread](
                   const Batch& answered, ProcessState& process, ThreadState& thread) {
            const auto with = [&](int which, const Usage& earlier) {
                return sum_of(usage_in(answered.get<RawUsage>(room + which * sizeof(RawUsage))),
                              earlier);
            };
            thread.records.put(with(0, of_thread(asked.tid())));
            if (const EarlierUsage earlier = of_process(asked.pid()); is_first)
                process.records.put(ProcessUsage{with(1, earlier.own), with(2, earlier.children)});
        };
    }

    void prepare(JobState& job, const Summary&, Needs& needs) override {
        for (const ProcessState& process : job.processes)
            needs.calls.cpu_times |= process.records.find<ProcessUsage>().has_value();
    }

    void take_over(Resume& resume) override {
        for (const ProcessState& process : resume.job.processes) {
            const auto usage = process.records.find<ProcessUsage>();
            if (!usage)
                continue;
            const pid_t pid = machine_ids_[process.id] = resume.machine_ids.at(process.id);
            const pid_t parent =
                process.parent == init_pid ? 0 : resume.machine_ids.at(process.parent);
            around_.lineage_of(pid).lasting_notes.put(
                EarlierUsage{pid, parent, process.id, usage->own, usage->children});
            for (const ThreadState& thread : process.threads)
                threads_[machine_ids_[thread.id] = resume.puppets.at(thread.id).thread().tid()] =
                    thread.records.get<Usage>();
        }
    }

    const Surroundings& around_;
    /// Of what this resume has brought back: the first and last by the job's ids.
    std::map<int, pid_t> machine_ids_;
    std::map<pid_t, Usage> threads_;
    std::map<int, Usage> ended_;
};

}  // namespace

KindPointer make_cpu_time_kind(Surroundings& surroundings) {
    return std::make_unique<CpuTimeKind>(surroundings);
}

}  // namespace pecos::job
