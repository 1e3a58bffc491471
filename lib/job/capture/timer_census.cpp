// SPDX-License-Identifier: MIT
#include "job/capture/timer_census.hpp"

#include <sys/timerfd.h>

#include "job/trace/procfs.hpp"

namespace pecos::job {
namespace {

/// Far longer than a timer's interrupt takes on a CPU that is running.
constexpr std::chrono::microseconds wait_for_interrupt(250);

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
    if (read_timerfd(timer, open))
        return;
    doubtful_.emplace_back(timer.duplicate(), index);
    last_doubt_ = Clock::now();
}

void TimerCensus::finish(std::vector<OpenFile>& files) const {
    // Not by sleeping, after which a busy machine would keep the job waiting for milliseconds.
    while (!doubtful_.empty() && Clock::now() < last_doubt_ + wait_for_interrupt) {
    }
    for (const auto& [timer, index] : doubtful_)
        read_timerfd(timer, files[index]);
}

}  // namespace pecos::job
