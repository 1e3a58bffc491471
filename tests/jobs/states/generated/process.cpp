// SPDX-License-Identifier: MIT
// Signals, timers, settings and System V IPC.
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/stat.h>

#include "tests/jobs/states/generated/play.hpp"

namespace pecos::test::state::generated {
namespace {

/// One that has fired is left alone, since kernels differ in what becomes of its signal.
struct Timer {
    timer_t id;
    bool exists, has_fired;
};
std::array<Timer, 4> timers;
std::int64_t cpu_time_seen = 0;

void send_signal() {
    const Actor& actor = commons->actors[below(commons->actors.size())];
    if (actor.state == Actor::alive)
        MUST(sigqueue(actor.pid, below(2) == 0 ? SIGUSR1 : SIGRTMIN,
                      {static_cast<int>(below(1000))}));
}

void take_signal() {
    const sigset_t wanted = only(commons->random.among<int>({SIGUSR1, SIGRTMIN, SIGRTMIN + 1}));
    const timespec at_once{};
    siginfo_t info{};
    const long signal = outcome(sigtimedwait(&wanted, &info, &at_once));
    observe("signal", signal, info.si_int * 10L + info.si_code);
}

void use_timer() {
    Timer& timer = timers[below(timers.size())];
    itimerspec times{};
    if (timer.exists) {
        MUST(timer_gettime(timer.id, &times));
        observe("timer", times.it_value.tv_sec / 10'000, times.it_interval.tv_sec);
        if (!timer.has_fired && below(3) == 0)
            timer.exists = MUST(timer_delete(timer.id)) != 0;
        return;
    }
    const auto clock =
        commons->random.among<clockid_t>({CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME,
                                          CLOCK_PROCESS_CPUTIME_ID, CLOCK_THREAD_CPUTIME_ID});
    sigevent event{};
    std::tie(event.sigev_signo, event.sigev_value.sival_int) =
        std::pair(SIGRTMIN + 1, static_cast<int>(below(1000)));
    sigset_t pending;
    sigpending(&pending);
    timer = {{},
             true,
             below(5) == 0 && clock == CLOCK_MONOTONIC && sigismember(&pending, SIGRTMIN + 1) == 0};
    MUST(timer_create(clock, &event, &timer.id));
    const bool is_absolute = below(2) == 0;
    times = {{timer.has_fired ? 0 : static_cast<time_t>(below(3)), 0},
             {timer.has_fired ? 0 : static_cast<time_t>(below(9)) * 10'000 + 15'000, 1}};
    times.it_value.tv_sec += is_absolute ? now(clock) / 1'000'000'000 : 0;
    MUST(timer_settime(timer.id, is_absolute ? TIMER_ABSTIME : 0, &times, nullptr));
    while (timer.has_fired && sigismember(&pending, SIGRTMIN + 1) == 0)
        sigpending(&pending);
}

void use_settings() {
    constexpr int best_effort = 2 << 13;
    const auto value = static_cast<int>(below(8));
    if (const std::size_t which = below(6); which == 0)
        MUST(syscall(SYS_ioprio_set, 1, 0, best_effort | value));
    else if (which == 1)
        observe("umask", umask(value));
    else if (which == 2)
        MUST(prctl(PR_MCE_KILL, PR_MCE_KILL_SET, value % 3, 0, 0));
    observe("settings", syscall(SYS_ioprio_get, 1, 0), prctl(PR_MCE_KILL_GET, 0, 0, 0, 0));
    const std::int64_t used = now(CLOCK_PROCESS_CPUTIME_ID);
    observe("cpu time goes on", used >= std::exchange(cpu_time_seen, used));
}

void use_semaphores() {
    sembuf operation{static_cast<unsigned short>(below(3)),
                     commons->random.among<short>({-1, 1, 2}),
                     static_cast<short>(IPC_NOWAIT | (below(2) == 0 ? SEM_UNDO : 0))};
    const long result = outcome(semop(commons->semaphores, &operation, 1));
    observe("semop", result, semctl(commons->semaphores, static_cast<int>(below(3)), GETVAL));
}

void use_queue() {
    std::array<long, 8> message{static_cast<long>(1 + below(3)), commons->step};
    const long result =
        outcome(below(2) == 0 ? msgsnd(commons->queue, message.data(), below(40), IPC_NOWAIT)
                              : msgrcv(commons->queue, message.data(), 40,
                                       static_cast<long>(below(4)), IPC_NOWAIT));
    observe("message", result, digest_of(message.data(), sizeof message));
}

}  // namespace

void forget_timers() {
    timers = {};
    cpu_time_seen = 0;
}

std::span<const Move> moves_on_the_process() {
    static constexpr Move moves[]{{5, send_signal},  {5, take_signal},    {5, use_timer},
                                  {3, use_settings}, {4, use_semaphores}, {4, use_queue}};
    return moves;
}

}  // namespace pecos::test::state::generated
