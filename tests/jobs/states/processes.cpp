// SPDX-License-Identifier: MIT
// Process trees: who is whose child, group and session, alive or dead.
#include <sys/prctl.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

struct Kin {
    pid_t self = getpid();
    pid_t parent = getppid();
    pid_t group = getpgrp();
    pid_t session = getsid(0);

    bool operator==(const Kin&) const = default;
};

/// Attends twice. The second time shows that it has made its check, even if nobody can reap it.
void keep_kin(const Meeting& meeting, const Meeting& checked) {
    const Kin before;
    meeting.attend();
    if (spoiling() && setpgid(0, 0) != 0)
        _exit(1);
    CHECK(Kin() == before);
    checked.attend();
}

class Family {
public:
    void member() const { keep_kin(meeting_, checked_); }

    /// Its parent exits first.
    void orphan() const {
        spawn([this, parent = getpid()] {
            while (getppid() == parent)
                nap();
            member();
        });
    }

    void verify(int members) const {
        meeting_.hold_over_crash(members);
        checked_.gather(members);
        checked_.dismiss(members);
    }

private:
    Meeting meeting_;
    Meeting checked_;
};

PROGRAM(restored, groups_and_sessions) {
    const Family family;
    const auto with_child = [&] {
        const pid_t child = spawn([&] { family.member(); });
        family.member();
        reap(child);
    };
    const Kin before;
    const pid_t children[] = {
        spawn(with_child),
        spawn([&] {
            MUST(setpgid(0, 0));
            with_child();
        }),
        spawn([&] {
            MUST(setsid());
            with_child();
        }),
    };
    family.verify(6);
    CHECK(Kin() == before);
    for (const pid_t child : children)
        reap(child);
}

PROGRAM(restored, child_left_in_the_old_session) {
    const Family family;
    const pid_t parent = spawn([&] {
        const pid_t child = spawn([&] { family.member(); });
        MUST(setsid());
        family.member();
        reap(child);
    });
    family.verify(2);
    reap(parent);
}

PROGRAM(restored, group_led_by_a_younger_sibling) {
    const Family family;
    const Meeting grouped;
    const auto body = [&] {
        grouped.attend();
        family.member();
    };
    const pid_t elder = spawn(body);
    const pid_t younger = spawn(body);
    MUST(setpgid(younger, younger));
    MUST(setpgid(elder, younger));
    grouped.dismiss(2);
    family.verify(2);
    reap(elder);
    reap(younger);
}

PROGRAM(restored, orphan) {
    const Family family;
    reap(spawn([&] { family.orphan(); }));
    family.verify(1);
}

PROGRAM(restored, dead_group_leader) {
    const Family family;
    reap(spawn([&] {
        MUST(setpgid(0, 0));
        family.orphan();
        family.orphan();
    }));
    family.verify(2);
}

PROGRAM(restored, dead_session_leader) {
    const Family family;
    reap(spawn([&] {
        MUST(setsid());
        family.orphan();
        reap(spawn([&] {
            MUST(setpgid(0, 0));
            family.orphan();
        }));
    }));
    family.verify(2);
}

PROGRAM(restored, orphan_of_a_living_session_leader) {
    const Family family;
    const pid_t leader = spawn([&] {
        MUST(setsid());
        reap(spawn([&] { family.orphan(); }));
        family.member();
    });
    family.verify(2);
    reap(leader);
}

PROGRAM(restored, subreaper) {
    MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
    const Family family;
    reap(spawn([&] {
        MUST(setsid());
        family.orphan();
    }));
    family.verify(1);
    reap(-1);
    reap(spawn([] { spawn([] {}); }));
    reap(-1);
}

void await_state(pid_t child, int state) {
    siginfo_t info{};
    MUST(waitid(P_PID, child, &info, state | WNOWAIT));
}

PROGRAM(restored, zombies) {
    static volatile int notices = 0;
    handle(
        SIGCHLD, [](int) { notices = notices + 1; }, SA_RESTART);
    const pid_t exited = spawn([] { _exit(42); });
    const pid_t killed = spawn([] {
        MUST(setsid());
        raise(SIGUSR1);
    });
    await_state(exited, WEXITED);
    await_state(killed, WEXITED);
    await_cut();
    const int noticed = notices;
    await_crash([&] { waitpid(killed, nullptr, 0); });
    CHECK(notices == noticed && getsid(killed) == killed);
    int status = 0;
    CHECK(waitpid(exited, &status, WNOHANG) == exited && status == W_EXITCODE(42, 0));
    CHECK(waitpid(killed, &status, WNOHANG) == killed && status == SIGUSR1);
    CHECK_FAILS(waitpid(-1, nullptr, WNOHANG | __WALL), ECHILD);
}

PROGRAM(restored, stopped_children) {
    const Pipe ran;
    const auto body = [&] {
        raise(SIGSTOP);
        put(ran.out, "x");
    };
    const pid_t reported = spawn(body);
    const pid_t unreported = spawn(body);
    int status = 0;
    CHECK(waitpid(reported, &status, WUNTRACED) == reported);
    await_state(unreported, WSTOPPED);
    await_crash([&] { kill(unreported, SIGCONT); });
    await_cut();
    CHECK(!readable(ran.in));
    CHECK(waitpid(unreported, &status, WUNTRACED | WNOHANG) == unreported && WIFSTOPPED(status));
    CHECK(waitpid(reported, &status, WUNTRACED | WNOHANG) == 0);
    for (const pid_t child : {reported, unreported}) {
        MUST(kill(child, SIGCONT));
        reap(child);
    }
    CHECK(gives(ran.in, "xx"));
}

PROGRAM(restored, signal_at_parents_death) {
    const Meeting meeting;
    const Pipe told;
    const pid_t parent = spawn([&] {
        spawn([&] {
            const sigset_t awaited = block(SIGUSR1);
            MUST(prctl(PR_SET_PDEATHSIG, SIGUSR1));
            meeting.attend();
            if (spoiling())
                prctl(PR_SET_PDEATHSIG, 0);
            int signal = 0;
            CHECK(prctl(PR_GET_PDEATHSIG, &signal) == 0 && signal == SIGUSR1);
            CHECK(sigwaitinfo(&awaited, nullptr) == SIGUSR1);
            put(told.out, "told");
        });
        meeting.attend();
    });
    meeting.hold_over_crash(2);
    reap(parent);
    CHECK(gives(told.in, "told"));
}

PROGRAM(restored, new_pids_are_not_old_ones) {
    pid_t last = 0;
    for (int i = 0; i < 10; ++i)
        reap(last = spawn([] {}));
    await_crash([&] { last = INT32_MAX; });
    const pid_t next = spawn([] {});
    reap(next);
    CHECK(next > last);
}

PROGRAM(restored, exec_after_a_resume) {
    await_crash();
    become("program_break");
}

PROGRAM(restored, own_entry_in_proc) {
    struct Entry {
        char bytes[5][4096];
    };
    const auto read_entry = [] {
        Entry entry{};
        int i = 0;
        for (const char* name : {"cmdline", "environ", "auxv", "comm"}) {
            char path[64];
            std::snprintf(path, sizeof path, "/proc/%d/%s", getpid(), name);
            const int fd = MUST(open(path, O_RDONLY));
            MUST(read(fd, entry.bytes[i++], sizeof entry.bytes[0]));
            close(fd);
        }
        MUST(readlink("/proc/self/exe", entry.bytes[i], sizeof entry.bytes[0]));
        return entry;
    };
    const Entry before = read_entry();
    await_crash([] { prctl(PR_SET_NAME, "other"); });
    const Entry after = read_entry();
    for (int i = 0; i < 5; ++i)
        CHECK(std::memcmp(before.bytes[i], after.bytes[i], sizeof before.bytes[0]) == 0);
}

PROGRAM(unusual, processes_that_share_memory_and_descriptors) {
    static const Meeting meeting;
    static volatile int opened = -1;
    const auto body = [](void*) {
        meeting.attend();
        opened = dup(STDERR_FILENO);
        return 0;
    };
    const int shared = spoiling() ? CLONE_VM : CLONE_VM | CLONE_FILES;
    const pid_t child = MUST(clone(body, map(mebibyte) + mebibyte, shared | SIGCHLD, nullptr));
    meeting.hold_over_crash();
    reap(child);
    MUST(fcntl(opened, F_GETFD));
}

PROGRAM(restored, process_descriptor) {
    const Meeting meeting;
    const pid_t child = spawn([&] { meeting.attend(); });
    const int fd = MUST(syscall(SYS_pidfd_open, child, 0));
    await_crash([&] { close(fd); });
    CHECK(!readable(fd));
    meeting.dismiss();
    siginfo_t info{};
    CHECK(waitid(P_PIDFD, fd, &info, WEXITED) == 0 && info.si_pid == child);
}

}  // namespace
}  // namespace pecos::test::state
