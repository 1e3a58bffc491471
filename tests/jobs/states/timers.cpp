// SPDX-License-Identifier: MIT
// Timers and clocks.
#include <poll.h>
#include <sys/time.h>
#include <sys/timerfd.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

constexpr time_t hour = 3600;

bool under_an_hour(time_t seconds) {
    return seconds > hour - 600 && seconds <= hour;
}

PROGRAM(restored, interval_timers) {
    await_cut();
    for (const auto which : {ITIMER_REAL, ITIMER_VIRTUAL, ITIMER_PROF}) {
        const itimerval setting{{which + 1, 0}, {hour, 0}};
        MUST(setitimer(which, &setting, nullptr));
    }
    await_crash([] { alarm(0); });
    for (const auto which : {ITIMER_REAL, ITIMER_VIRTUAL, ITIMER_PROF}) {
        itimerval found{};
        MUST(getitimer(which, &found));
        CHECK(found.it_interval.tv_sec == which + 1 && under_an_hour(found.it_value.tv_sec));
    }
}

PROGRAM(restored, periodic_alarm_goes_on) {
    // While its signal is pending, the kernel shows this timer as disarmed.
    const sigset_t alarms = block(SIGALRM);
    const itimerval often{{0, 1000}, {0, 1000}};
    MUST(setitimer(ITIMER_REAL, &often, nullptr));
    await_cut();
    await_crash([] { alarm(0); });
    const timespec patience{spoiling() ? 0 : 30, 0};
    for (int i = 0; i < 5; ++i)
        CHECK(sigtimedwait(&alarms, nullptr, &patience) == SIGALRM);
}

timer_t make_timer(clockid_t clock, int notify, int value) {
    sigevent event{};
    event.sigev_notify = notify;
    event.sigev_signo = SIGRTMIN;
    event.sigev_value.sival_int = value;
    event._sigev_un._tid = gettid();
    timer_t timer{};
    MUST(timer_create(clock, &event, &timer));
    return timer;
}

PROGRAM(restored, posix_timers) {
    const sigset_t expiries = block(SIGRTMIN);
    const timer_t deleted = make_timer(CLOCK_MONOTONIC, SIGEV_NONE, 0);
    const timer_t timers[] = {make_timer(CLOCK_MONOTONIC, SIGEV_SIGNAL, 0),
                              make_timer(CLOCK_REALTIME, SIGEV_THREAD_ID, 1),
                              make_timer(CLOCK_BOOTTIME, SIGEV_SIGNAL, 2)};
    MUST(timer_delete(deleted));
    await_cut();
    const itimerspec late{{5, 0}, {hour, 0}};
    for (const timer_t timer : timers)
        MUST(timer_settime(timer, 0, &late, nullptr));
    await_crash([&] { timer_delete(timers[1]); });
    itimerspec found{};
    CHECK_FAILS(timer_gettime(deleted, &found), EINVAL);
    for (int i = 0; i < 3; ++i) {
        const itimerspec soon{{}, {0, 1}};
        MUST(timer_settime(timers[i], 0, &soon, &found));
        CHECK(found.it_interval.tv_sec == 5 && under_an_hour(found.it_value.tv_sec));
        siginfo_t info{};
        MUST(sigwaitinfo(&expiries, &info));
        CHECK(info.si_code == SI_TIMER && info.si_value.sival_int == i);
    }
    make_timer(CLOCK_MONOTONIC, SIGEV_NONE, 0);
}

PROGRAM(restored, timer_descriptors) {
    const int relative = MUST(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK));
    const int absolute = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
    const int wall = MUST(timerfd_create(CLOCK_REALTIME, 0));
    const int expired = MUST(timerfd_create(CLOCK_BOOTTIME, 0));
    const int ticking = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
    const auto arm = [](int fd, int flags, itimerspec setting) {
        MUST(timerfd_settime(fd, flags, &setting, nullptr));
    };
    arm(relative, 0, {{5, 0}, {hour, 0}});
    arm(absolute, TFD_TIMER_ABSTIME, {{5, 0}, {now() / (1000 * millisecond) + hour, 0}});
    arm(wall, TFD_TIMER_ABSTIME, {{5, 0}, {std::time(nullptr) + hour, 0}});
    arm(expired, 0, {{}, {0, 1}});
    arm(ticking, 0, {{0, millisecond}, {0, 1}});
    await_crash([&] { arm(expired, 0, {}); });
    for (const int fd : {relative, absolute, wall}) {
        itimerspec found{};
        MUST(timerfd_gettime(fd, &found));
        CHECK(found.it_interval.tv_sec == 5 && under_an_hour(found.it_value.tv_sec));
    }
    std::uint64_t ticks = 0;
    CHECK_FAILS(read(relative, &ticks, 8), EAGAIN);
    CHECK(readable(expired) && read(expired, &ticks, 8) == 8 && ticks == 1 && !readable(expired));
    for (int i = 0; i < 3; ++i)
        CHECK(read(ticking, &ticks, 8) == 8);
}

PROGRAM(restored, timer_descriptor_that_is_always_due) {
    const int timer = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
    const itimerspec always{{0, 1}, {0, 1}}, never{};
    MUST(timerfd_settime(timer, 0, &always, nullptr));
    await_crash([&] { timerfd_settime(timer, 0, &never, nullptr); });
    for (int i = 0; i < 3; ++i) {
        pollfd due{timer, POLLIN, 0};
        std::uint64_t ticks = 0;
        CHECK(poll(&due, 1, spoiling() ? 0 : 20'000) == 1 && read(timer, &ticks, 8) == 8);
    }
}

PROGRAM(restored, monotonic_clocks) {
    constexpr clockid_t clocks[] = {CLOCK_MONOTONIC, CLOCK_MONOTONIC_RAW, CLOCK_MONOTONIC_COARSE,
                                    CLOCK_BOOTTIME};
    static volatile bool stop = false;
    static std::int64_t last[4];
    const auto look = [&] {
        for (int i = 0; i < 4; ++i) {
            const std::int64_t time = now(clocks[i]);
            CHECK(time >= last[i]);
            last[i] = time;
        }
    };
    const pthread_t watcher = start_thread([&] {
        while (!stop)
            look();
    });
    await_crash();
    stop = true;
    join(watcher);
    if (spoiling())
        last[3] = now(clocks[3]) + hour * 1000 * millisecond;
    look();
}

}  // namespace
}  // namespace pecos::test::state
