// SPDX-License-Identifier: MIT
// Settings of processes and threads, and what they have used.
#include <linux/keyctl.h>
#include <linux/membarrier.h>
#include <linux/mempolicy.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/timerfd.h>
#include <sys/times.h>
#include <string>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

void burn(std::int64_t time) {
    for (const std::int64_t end = now(CLOCK_THREAD_CPUTIME_ID) + time;
         now(CLOCK_THREAD_CPUTIME_ID) < end;) {
        for (int i = 0; i < 100'000; ++i)
            asm volatile("");
    }
}

PROGRAM(restored, rare_settings) {
    constexpr int idle_class = 3 << 13;
    const unsigned long first_node = 1;
    char* bytes = map(3 * page);
    const bool has_numa = syscall(SYS_set_mempolicy, MPOL_PREFERRED, &first_node, 2) == 0 &&
                          syscall(SYS_mbind, bytes + page, page, MPOL_BIND, &first_node, 2, 0) == 0;
    put(MUST(open("/proc/self/oom_score_adj", O_WRONLY)), "321");
    MUST(syscall(SYS_ioprio_set, 1, 0, idle_class));
    MUST(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0));
    MUST(syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_GLOBAL_EXPEDITED, 0));
    const long barriers = syscall(SYS_membarrier, 1 << 9, 0);
    prctl(PR_SET_SPECULATION_CTRL, PR_SPEC_STORE_BYPASS, PR_SPEC_DISABLE, 0, 0);
    const int speculation = prctl(PR_GET_SPECULATION_CTRL, PR_SPEC_STORE_BYPASS, 0, 0, 0);
    await_crash([] { syscall(SYS_ioprio_set, 1, 0, 0); });
    const auto policy_at = [](void* address) {
        int mode = -1;
        syscall(SYS_get_mempolicy, &mode, nullptr, 0, address,
                address == nullptr ? 0 : MPOL_F_ADDR);
        return mode;
    };
    CHECK(!has_numa || (policy_at(nullptr) == MPOL_PREFERRED &&
                        policy_at(bytes + page) == MPOL_BIND && policy_at(bytes) == MPOL_DEFAULT));
    CHECK(gives(MUST(open("/proc/self/oom_score_adj", O_RDONLY)), "321\n") &&
          syscall(SYS_ioprio_get, 1, 0) == idle_class);
    CHECK(prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 1 &&
          syscall(SYS_membarrier, 1 << 9, 0) == barriers);
    CHECK(prctl(PR_GET_SPECULATION_CTRL, PR_SPEC_STORE_BYPASS, 0, 0, 0) == speculation);
}

PROGRAM(restored, empty_session_keyring) {
    const auto links = [] {
        return syscall(SYS_keyctl, KEYCTL_READ, KEY_SPEC_SESSION_KEYRING, nullptr, 0);
    };
    if (syscall(SYS_keyctl, KEYCTL_JOIN_SESSION_KEYRING, nullptr) < 0)
        skip("this kernel has no keyrings");
    await_crash(
        [] { syscall(SYS_keyctl, KEYCTL_LINK, KEY_SPEC_USER_KEYRING, KEY_SPEC_SESSION_KEYRING); });
    char description[128]{};
    MUST(syscall(SYS_keyctl, KEYCTL_DESCRIBE, KEY_SPEC_SESSION_KEYRING, description,
                 sizeof description - 1));
    CHECK(links() == 0 && std::string(description).ends_with(";_ses"));
}

PROGRAM(restored, cpu_time_goes_on) {
    constexpr std::int64_t used = 60 * millisecond;
    const Meeting meeting;
    reap(spawn([] { burn(used); }));
    const pid_t child = spawn([&] {
        burn(used);
        meeting.attend();
    });
    burn(used);
    meeting.gather();
    std::int64_t before = now(CLOCK_PROCESS_CPUTIME_ID);
    const std::int64_t of_thread = now(CLOCK_THREAD_CPUTIME_ID);
    await_crash([&] { before += 1000 * used; });
    const auto total = [](const rusage& usage) {
        return (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1000 * millisecond +
               (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec + 2) * 1000;
    };
    rusage usage{};
    tms ticks{};
    CHECK(now(CLOCK_PROCESS_CPUTIME_ID) >= before && now(CLOCK_THREAD_CPUTIME_ID) >= of_thread);
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0 && total(usage) >= before && times(&ticks) != -1 &&
          ticks.tms_utime + ticks.tms_stime >= 4);
    meeting.dismiss();
    CHECK(wait4(child, nullptr, 0, &usage) == child && total(usage) >= used);
    CHECK(getrusage(RUSAGE_CHILDREN, &usage) == 0 && total(usage) >= 2 * used);
}

std::string start_time_in(int stat) {
    char text[1024]{};
    MUST(pread(stat, text, sizeof text - 1, 0));
    const char* field = std::strrchr(text, ')');
    for (int skipped = 0; skipped < 20; ++skipped)
        field = std::strchr(field + 1, ' ');
    return {field, std::strchr(field + 1, ' ')};
}

PROGRAM(restored, start_time_stays) {
    const Meeting meeting;
    const pid_t child = spawn([&] { meeting.attend(); });
    const std::string folder = "/proc/" + std::to_string(child);
    const int kept = MUST(open((folder + "/stat").c_str(), O_RDONLY));
    std::string started = start_time_in(kept);
    meeting.gather();
    usleep(30'000);
    await_crash([&] { started += '0'; });
    CHECK(start_time_in(kept) == started &&
          start_time_in(MUST(openat(MUST(open(folder.c_str(), O_RDONLY | O_DIRECTORY)), "stat",
                                    O_RDONLY))) == started);
    meeting.dismiss();
    reap(child);
}

PROGRAM(restored, timer_of_a_threads_cpu_time) {
    const sigset_t wanted = block(SIGUSR1);
    const Meeting meeting;
    timer_t timer{};
    const pthread_t worker = start_thread([&] {
        sigevent event{};
        event.sigev_signo = SIGUSR1;
        MUST(timer_create(CLOCK_THREAD_CPUTIME_ID, &event, &timer));
        const itimerspec times{{}, {0, 200 * millisecond}};
        MUST(timer_settime(timer, 0, &times, nullptr));
        meeting.attend();
        burn(220 * millisecond);
    });
    meeting.gather();
    await_crash([&] { timer_delete(timer); });
    meeting.dismiss();
    join(worker);
    const timespec at_once{};
    CHECK(sigtimedwait(&wanted, nullptr, &at_once) == SIGUSR1);
}

/// Sets timers for 3 s from now by two clocks, and expects that time to have come after the crash.
PROGRAM(tool, timers_for_a_time) {
    const sigset_t wanted = block(SIGALRM);
    timer_t timer{};
    const int file = MUST(timerfd_create(CLOCK_BOOTTIME, 0));
    const auto soon = [](clockid_t clock) {
        return itimerspec{{}, {now(clock) / (1000 * millisecond) + 3, 0}};
    };
    const itimerspec by_wall = soon(CLOCK_REALTIME), by_boot = soon(CLOCK_BOOTTIME);
    CHECK(timer_create(CLOCK_REALTIME, nullptr, &timer) == 0 &&
          timer_settime(timer, TIMER_ABSTIME, &by_wall, nullptr) == 0);
    MUST(timerfd_settime(file, TFD_TIMER_ABSTIME, &by_boot, nullptr));
    await_crash();
    const timespec briefly{0, 100 * millisecond};
    CHECK(readable(file) && sigtimedwait(&wanted, nullptr, &briefly) == SIGALRM);
}

}  // namespace
}  // namespace pecos::test::state
