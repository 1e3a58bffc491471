// SPDX-License-Identifier: MIT
// What a job has given up stays given up.
#include <grp.h>
#include <linux/capability.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

/// The lines of /proc/thread-self/status that tell what this thread may do.
struct Powers {
    char text[2048] = {};

    Powers() {
        FILE* status = std::fopen("/proc/thread-self/status", "r");
        CHECK(status != nullptr);
        for (char line[512]; std::fgets(line, sizeof line, status) != nullptr;) {
            for (const char* key : {"Uid:", "Gid:", "Groups:", "Cap", "NoNewPrivs:"}) {
                if (std::strncmp(line, key, std::strlen(key)) == 0)
                    std::strncat(text, line, sizeof text - std::strlen(text) - 1);
            }
        }
        std::fclose(status);
    }
    bool operator==(const Powers& other) const { return std::strcmp(text, other.text) == 0; }
};

void forbid_new_privileges() {
    MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
}

PROGRAM(restored, no_more_powers_than_before) {
    const Powers before;
    await_crash([] { prctl(PR_SET_DUMPABLE, 0); });
    CHECK(Powers() == before && prctl(PR_GET_DUMPABLE) == 1);
}

PROGRAM(restored, no_new_privileges) {
    await_cut();
    if (!spoiling())
        forbid_new_privileges();
    await_crash();
    CHECK(prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1);
}

PROGRAM(unusual, not_dumpable) {
    MUST(prctl(PR_SET_DUMPABLE, 0));
    await_crash([] { prctl(PR_SET_DUMPABLE, 1); });
    CHECK(prctl(PR_GET_DUMPABLE) == 0);
}

PROGRAM(privileged, dropped_to_another_user) {
    const int secret = file_with("secret", "for root");
    MUST(fchmod(secret, 0600));
    await_cut();
    const gid_t groups[] = {1111, 2222};
    MUST(setgroups(2, groups));
    MUST(setresgid(3001, 3002, 3003));
    MUST(setresuid(4001, 4002, 4003));
    const Powers before;
    await_crash([] { MUST(seteuid(4001)); });
    CHECK(Powers() == before && gives(secret, "for root"));
    CHECK_FAILS(open("secret", O_RDONLY), EACCES);
    CHECK_FAILS(setuid(0), EPERM);
}

void keep_only_capabilities(std::uint32_t effective, std::uint32_t permitted) {
    __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
    const __user_cap_data_struct sets[2] = {{effective, permitted, permitted}, {}};
    MUST(syscall(SYS_capset, &header, sets));
}

PROGRAM(privileged, dropped_capabilities) {
    constexpr std::uint32_t kept = 1 << CAP_KILL | 1 << CAP_CHOWN;
    await_cut();
    MUST(prctl(PR_CAPBSET_DROP, CAP_SYS_ADMIN));
    MUST(prctl(PR_SET_SECUREBITS, 0x3));
    keep_only_capabilities(1 << CAP_KILL, kept);
    MUST(prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_KILL, 0, 0));
    const Powers before;
    await_crash([] { keep_only_capabilities(kept, kept); });
    CHECK(Powers() == before && prctl(PR_GET_SECUREBITS) == 0x3);
}

PROGRAM(privileged, one_thread_dropped_its_user) {
    const Meeting meeting;
    const pthread_t thread = start_thread([&] {
        MUST(syscall(SYS_setresuid, 4001, 4001, 0));
        const Powers before;
        meeting.attend();
        if (spoiling())
            syscall(SYS_setresuid, 0, 0, 0);
        CHECK(Powers() == before);
    });
    meeting.hold_over_crash();
    join(thread);
    CHECK(geteuid() == 0);
}

PROGRAM(unusual_as_root, changed_root) {
    close(file_with("inside", "yes"));
    await_cut();
    MUST(chroot("."));
    start_folder_became_root();
    await_crash([] { mkdir("/proc", 0700); });
    CHECK(file_holds("/inside", "yes"));
    CHECK_FAILS(access("/proc", F_OK), ENOENT);
}

}  // namespace
}  // namespace pecos::test::state
