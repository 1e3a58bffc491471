// SPDX-License-Identifier: MIT
// State that no resume can bring back. Each program takes it up, and gives it up again.
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

/// Steps 1 and 3 have a restorable job, and step 2 has not.
template <typename Take, typename GiveUp>
void for_a_while(const Take& take, const GiveUp& give_up) {
    await_cut();
    const auto taken = take();
    await_cut();
    give_up(taken);
    await_crash();
}

/// For what a process cannot shed.
template <typename Take>
void in_a_child_for_a_while(const Take& take) {
    const Meeting meeting;
    for_a_while(
        [&] {
            const pid_t child = spawn([&] {
                take();
                meeting.attend();
            });
            meeting.gather();
            return child;
        },
        [&](pid_t child) {
            meeting.dismiss();
            reap(child);
        });
}

PROGRAM(unrestorable, io_uring) {
    for_a_while(
        [] {
            io_uring_params parameters{};
            const int ring = syscall(SYS_io_uring_setup, 4, &parameters);
            if (ring < 0)
                skip("this kernel does not allow io_uring");
            return ring;
        },
        close);
}

PROGRAM(unrestorable, seccomp) {
    in_a_child_for_a_while([] {
        sock_filter allow_all = BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
        const sock_fprog filter{1, &allow_all};
        MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
        MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter));
    });
}

PROGRAM(unrestorable, dnotify) {
    for_a_while(
        [] {
            const int folder = MUST(open("/", O_RDONLY));
            MUST(fcntl(folder, F_NOTIFY, DN_RENAME));
            return folder;
        },
        close);
}

PROGRAM(unrestorable, unknown_ioctl) {
    for_a_while(
        [] {
            const int terminal = MUST(posix_openpt(O_RDWR | O_NOCTTY));
            MUST(ioctl(terminal, TIOCCBRK));
            return terminal;
        },
        close);
}

/// Tries io_uring, and says what came of that.
PROGRAM(tool, try_io_uring) {
    io_uring_params parameters{};
    await_crash();
    put(STDOUT_FILENO, syscall(SYS_io_uring_setup, 4, &parameters) < 0 && errno == ENOSYS
                           ? "absent\n"
                           : "present\n");
}

/// Calls that no table has can only be made to fail, which must not stop cuts.
PROGRAM(restored, unknown_calls_that_fail) {
    CHECK_FAILS(syscall(1000), ENOSYS);
    CHECK_FAILS(prctl(0x7fff, 0, 0, 0, 0), EINVAL);
    CHECK_FAILS(ioctl(Pipe().in, 0x7fff), ENOTTY);
    char* bytes = map(page);
    await_crash([&] { munmap(bytes, page); });
    CHECK(!read_faults(bytes));
}

PROGRAM(tool, key_in_a_keyring) {
    constexpr int of_the_process = -2;
    await_cut();
    MUST(syscall(SYS_add_key, "user", "pecos-test", "v", 1, of_the_process));
    await_cut();
}

PROGRAM(unrestorable, stuck_in_the_kernel) {
    // A parent waits in vfork where no cut can stop it.
    const Meeting meeting;
    for_a_while(
        [&] {
            const pthread_t parent = start_thread([&] {
                const pid_t child = vfork();  // NOLINT(bugprone-unsafe-functions)
                if (child == 0) {
                    meeting.attend();
                    _exit(0);
                }
                reap(child);
            });
            meeting.gather();
            return parent;
        },
        [&](pthread_t parent) {
            meeting.dismiss();
            join(parent);
        });
}

/// Maps the device that it is given, and closes it.
PROGRAM(tool, device_mapping) {
    for_a_while(
        [] {
            const int fd = MUST(open(arguments[0], O_RDWR));
            char* bytes = map(page, MAP_SHARED, fd);
            close(fd);
            return bytes;
        },
        [](char* bytes) { munmap(bytes, page); });
}

}  // namespace
}  // namespace pecos::test::state
