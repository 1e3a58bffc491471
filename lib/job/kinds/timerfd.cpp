// SPDX-License-Identifier: MIT
// A timerfd, which runs on while the job is held.
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/sysinfo.h>
#include <sys/timerfd.h>
#include <thread>

#include "job/kinds/kind.hpp"
#include "job/kinds/timer_record.hpp"

namespace pecos::job {
namespace {

/// Returns once every timer that is due has fired. Each CPU runs its own in the order of their
/// times, so they have if a later one of ours has on each.
void await_due_timers() {
    cpu_set_t usual;
    checked(::sched_getaffinity(0, sizeof usual, &usual), "read the supervisor's affinity");
    static const int cpus = std::min(::get_nprocs_conf(), CPU_SETSIZE);
    for (int cpu = 0; cpu < cpus; ++cpu) {
        cpu_set_t only;
        CPU_ZERO(&only);
        CPU_SET(cpu, &only);
        // Where we may not run, the job has not set a timer either.
        if (::sched_setaffinity(0, sizeof only, &only) == 0)
            std::this_thread::sleep_for(std::chrono::nanoseconds(1));
    }
    ::sched_setaffinity(0, sizeof usual, &usual);
}

/// Returns false if it reads as not set, and has not fired.
bool read_timerfd(const FileDescriptor& timer, const ClockShifts& shifts, OpenFile& open) {
    const auto read_times = [&] {
        itimerspec times{};
        checked(::timerfd_gettime(timer.get(), &times), "read a timer");
        return std::pair(to_duration(times.it_value).count(),
                         to_duration(times.it_interval).count());
    };
    open.kind = OpenFile::Kind::timer;
    TimerState state;
    // Again if it has fired between the reading of its time and of its count.
    for (int tries = 0; tries < 3; ++tries) {
        const auto [left, interval] = read_times();
        const Clock::time_point then = Clock::now();
        const KeyedText info(read_whole(fmt::format("/proc/self/fdinfo/{}", timer.get())));
        open.index = info.number("settime flags", 8);
        open.value = info.number("ticks");
        state = {0, {left}, interval, static_cast<int>(info.number("clockid"))};
        state.is_absolute = (open.index & TFD_TIMER_ABSTIME) != 0;
        const Nanoseconds since = Clock::now() - then;
        state.read_at = {(shifts.now(state.pace()) - since).count()};
        const std::int64_t later = read_times().first;
        if (left == 0 || (later != 0 && later <= left))
            break;
    }
    // Stopping a periodic one clears its count, so this one is only due again already.
    if (state.left.ns == 0 && state.interval_ns != 0 && open.value != 0)
        state.left.ns = 1;
    open.records.put(state);
    return state.left.ns != 0 || open.value != 0;
}

FileDescriptor restore_timerfd(const OpenFile& file, const Clocks& cut, const ClockShifts& shifts) {
    constexpr unsigned long set_ticks = _IOW('T', 0, std::uint64_t);
    auto state = file.records.get<TimerState>();
    state.is_absolute = (file.index & TFD_TIMER_ABSTIME) != 0;
    FileDescriptor timer(::timerfd_create(state.clock, TFD_CLOEXEC), "a timer");
    const Nanoseconds interval(state.interval_ns), now = shifts.now(state.pace());
    // What has come due meanwhile is counted here, since the kernel's count would replace ours.
    Nanoseconds due = state.due(cut);
    std::uint64_t ticks = file.value;
    bool is_running = state.left.ns != 0;
    if (is_running && due <= now) {
        const std::int64_t missed = interval == Nanoseconds() ? 1 : (now - due) / interval + 1;
        ticks += missed;
        due += missed * interval;
        is_running = interval != Nanoseconds();
    }
    const Nanoseconds value = state.is_absolute ? due - shifts.of(state.pace()) : due - now;
    const itimerspec times{to_timespec(interval), to_timespec(is_running ? value : Nanoseconds())};
    checked(::timerfd_settime(timer.get(), static_cast<int>(file.index), &times, nullptr),
            "set a timer");
    if (ticks != 0)
        checked(::ioctl(timer.get(), set_ticks, &ticks), "set a timer's count");
    return timer;
}

class TimerfdKind final : public StateKind {
public:
    explicit TimerfdKind(const ClockShifts& shifts) : shifts_(shifts) {}

private:
    void begin_cut(Census&) override { doubtful_.clear(); }

    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:[timerfd]")
            return false;
        if (!read_timerfd(seen.file, shifts_, open))
            doubtful_.push_back(seen.index);
        return true;
    }

    void finish_cut(Census& census) override {
        if (!doubtful_.empty())
            await_due_timers();
        for (const std::uint32_t index : doubtful_)
            read_timerfd(census.seen[index].borrow(), shifts_, census.job.open_files[index]);
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::timer, [&](const OpenFile& file) {
            return restore_timerfd(file, resume.away.at_cut(), shifts_);
        });
    }

    const ClockShifts& shifts_;
    /// A timer that is due, and whose interrupt has yet to come, reads as one that is not set.
    std::vector<std::uint32_t> doubtful_;
};

}  // namespace

KindPointer make_timerfd_kind(Surroundings& surroundings) {
    return std::make_unique<TimerfdKind>(surroundings.shifts);
}

}  // namespace pecos::job
