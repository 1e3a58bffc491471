// SPDX-License-Identifier: MIT
#include "job/restore/resume.hpp"

#include <linux/securebits.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

namespace pecos::job {
namespace {

void with_stand_in(Puppet& init, std::uint64_t sharing, int id,
                   const std::function<void(Puppet&)>& act) {
    Puppet stand_in = init.spawn(sharing, id, SIGCHLD);
    act(stand_in);
    stand_in.exit_as(id, 0);
    init.call("reap a stand-in", SYS_wait4, id, 0, __WALL, 0);
}

}  // namespace

void Resume::as(const Author& author, const std::function<void(Puppet&)>& act) {
    with_stand_in(
        puppets.at(init_pid), CLONE_FILES, std::max(author.id, first_pid), [&](Puppet& stand_in) {
            if (!job.machine.user_namespace &&
                (author.user != ::geteuid() || author.group != ::getegid())) {
                stand_in.post(SYS_prctl, PR_SET_SECUREBITS, SECBIT_NO_SETUID_FIXUP);
                stand_in.post(SYS_setgroups, 0, 0);
                stand_in.call("set the group", SYS_setresgid, author.group, author.group, -1);
                stand_in.call("set the user", SYS_setresuid, author.user, author.user, -1);
            }
            act(stand_in);
        });
}

void Resume::apart(const std::function<void(Puppet&)>& act) {
    with_stand_in(puppets.at(init_pid), 0, first_pid, act);
}

}  // namespace pecos::job
