// SPDX-License-Identifier: MIT
// Handlers, masks, pending signals and signal stacks.
#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

volatile int deliveries = 0;

void count_delivery(int) {
    deliveries = deliveries + 1;
}

PROGRAM(restored, signal_handlers) {
    handle(SIGUSR1, count_delivery, SA_RESTART);
    await_cut();
    // The same signals are caught as at the last cut, but in another way.
    struct sigaction wanted {};
    wanted.sa_handler = [](int) { deliveries = deliveries + 10; };
    wanted.sa_flags = SA_NODEFER | SA_RESETHAND;
    wanted.sa_mask = only(SIGHUP);
    MUST(sigaction(SIGUSR1, &wanted, nullptr));
    await_crash([] { handle(SIGUSR1, count_delivery, SA_RESTART); });
    struct sigaction found {};
    MUST(sigaction(SIGUSR1, nullptr, &found));
    CHECK((found.sa_flags & (SA_NODEFER | SA_RESETHAND | SA_RESTART)) ==
          (SA_NODEFER | SA_RESETHAND));
    CHECK(sigismember(&found.sa_mask, SIGHUP) == 1);
    raise(SIGUSR1);
    CHECK(deliveries == 10);
}

PROGRAM(restored, every_signal_disposition) {
    const auto wanted = [](int signal) {
        return signal % 3 == 0 ? SIG_IGN : signal % 3 == 1 ? count_delivery : SIG_DFL;
    };
    for (int number = 1; number <= SIGRTMAX; ++number)
        signal(number, wanted(number));
    await_crash([] { signal(SIGPIPE, SIG_DFL); });
    for (int number = 1; number <= SIGRTMAX; ++number) {
        const auto found = signal(number, SIG_DFL);
        CHECK(found == wanted(number) || found == SIG_ERR);
    }
    CHECK(deliveries == 0);
}

PROGRAM(restored, children_are_not_waited_for) {
    handle(SIGCHLD, SIG_DFL, SA_NOCLDWAIT);
    await_crash([] { handle(SIGCHLD, SIG_DFL); });
    CHECK_FAILS(waitpid(spawn([] {}), nullptr, 0), ECHILD);
}

PROGRAM(restored, signal_masks) {
    const Meeting meeting;
    const auto check_mask = [](int blocked, int open) {
        sigset_t mask;
        pthread_sigmask(SIG_SETMASK, nullptr, &mask);
        CHECK(sigismember(&mask, blocked) == 1 && sigismember(&mask, open) == 0);
    };
    const pthread_t thread = start_thread([&] {
        block(SIGRTMAX);
        meeting.attend();
        check_mask(SIGRTMAX, SIGTRAP);
    });
    meeting.gather();
    block(SIGTRAP);
    await_crash([] { block(SIGRTMAX); });
    check_mask(SIGTRAP, SIGRTMAX);
    meeting.dismiss();
    join(thread);
}

/// Returns the signal's value, or -1 if none is pending.
int take_pending(int signal) {
    const sigset_t set = only(signal);
    const timespec at_once{};
    siginfo_t info{};
    if (sigtimedwait(&set, &info, &at_once) != signal)
        return -1;
    CHECK(info.si_pid == getpid() && info.si_uid == getuid());
    return info.si_value.sival_int;
}

PROGRAM(restored, pending_signals) {
    for (const int signal : {SIGUSR1, SIGUSR2, SIGTERM, SIGCHLD, SIGRTMIN})
        block(signal);
    const Meeting meeting;
    const pthread_t thread = start_thread([&] {
        meeting.attend();
        CHECK(take_pending(SIGUSR2) == 7 && take_pending(SIGUSR1) == 8);
    });
    CHECK(pthread_sigqueue(thread, SIGUSR2, {7}) == 0);
    MUST(sigqueue(getpid(), SIGUSR1, {8}));
    MUST(kill(getpid(), SIGTERM));
    MUST(kill(getpid(), SIGCHLD));
    for (int value = 0; value < 100; ++value)
        MUST(sigqueue(getpid(), SIGRTMIN, {value}));
    await_crash([] { take_pending(SIGRTMIN); });
    CHECK(take_pending(SIGUSR2) == -1 && take_pending(SIGTERM) == 0 && take_pending(SIGCHLD) == 0);
    for (int value = 0; value < 100; ++value)
        CHECK(take_pending(SIGRTMIN) == value);
    CHECK(take_pending(SIGRTMIN) == -1);
    meeting.dismiss();
    join(thread);
}

PROGRAM(restored, inside_a_handler_on_its_own_stack) {
    static const stack_t stack{map(mebibyte), 0, mebibyte};
    await_cut();
    MUST(sigaltstack(&stack, nullptr));
    handle(
        SIGUSR1,
        [](int) {
            await_crash();
            stack_t found{};
            MUST(sigaltstack(nullptr, &found));
            CHECK(found.ss_sp == stack.ss_sp && found.ss_flags == SS_ONSTACK);
        },
        SA_ONSTACK);
    raise(SIGUSR1);
    await_crash([] {
        const stack_t none{nullptr, SS_DISABLE, 0};
        sigaltstack(&none, nullptr);
    });
    stack_t found{};
    MUST(sigaltstack(nullptr, &found));
    CHECK(found.ss_sp == stack.ss_sp && found.ss_size == mebibyte && found.ss_flags == 0);
}

PROGRAM(restored, mask_returns_after_sigsuspend) {
    handle(SIGUSR1, count_delivery);
    const sigset_t blocked = block(SIGUSR1);
    const pthread_t thread = start_thread([&] {
        sigset_t mask = only(SIGUSR2);
        CHECK_FAILS(sigsuspend(&mask), EINTR);
        if (spoiling())
            pthread_sigmask(SIG_UNBLOCK, &blocked, nullptr);
        pthread_sigmask(SIG_SETMASK, nullptr, &mask);
        CHECK(deliveries == 1 && sigismember(&mask, SIGUSR1) && !sigismember(&mask, SIGUSR2));
    });
    await_crash();
    pthread_kill(thread, SIGUSR1);
    join(thread);
}

}  // namespace
}  // namespace pecos::test::state
