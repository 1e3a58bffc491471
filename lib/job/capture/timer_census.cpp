// SPDX-License-Identifier: MIT
#include "job/capture/timer_census.hpp"

#include <sched.h>
#include <sys/sysinfo.h>
#include <sys/timerfd.h>
#include <thread>

#include "job/trace/procfs.hpp"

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
bool read_timerfd(const FileDescriptor& timer, OpenFile& open) {
    const auto read_times = [&] {
        itimerspec times{};
        checked(::timerfd_gettime(timer.get(), &times), "read a timer");
        return std::pair(to_duration(times.it_value).count(),
                         to_duration(times.it_interval).count());
    };
    open.kind = OpenFile::Kind::timer;
    TimerState& state = open.timer.emplace();
    // Again if it has fired between the reading of its time and of its count.
    for (int tries = 0; tries < 3; ++tries) {
        const auto [left, interval] = read_times();
        const KeyedText info(read_whole(fmt::format("/proc/self/fdinfo/{}", timer.get())));
        open.index = info.number("settime flags", 8);
        open.value = info.number("ticks");
        state = {0, {left}, interval, static_cast<int>(info.number("clockid"))};
        const std::int64_t later = read_times().first;
        if (left == 0 || (later != 0 && later <= left))
            break;
    }
    // Stopping a periodic one clears its count, so this one is only due again already.
    if (state.left.ns == 0 && state.interval_ns != 0 && open.value != 0)
        state.left.ns = 1;
    return state.left.ns != 0 || open.value != 0;
}

}  // namespace

void TimerCensus::add(const FileDescriptor& timer, std::size_t index, OpenFile& open) {
    if (!read_timerfd(timer, open))
        doubtful_.emplace_back(timer.duplicate(), index);
}

void TimerCensus::finish(std::vector<OpenFile>& files) const {
    if (!doubtful_.empty())
        await_due_timers();
    for (const auto& [timer, index] : doubtful_)
        read_timerfd(timer, files[index]);
}

}  // namespace pecos::job
