// SPDX-License-Identifier: MIT
#include <linux/capability.h>
#include <linux/futex.h>
#include <linux/securebits.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <bit>

#include "job/capture/extended_registers.hpp"
#include "job/capture/threads.hpp"
#include "job/restore/process_steps.hpp"

namespace pecos::job {
namespace {

void set_capabilities(Puppet& puppet, std::uint64_t inheritable, std::uint64_t permitted,
                      std::uint64_t effective) {
    std::array<__user_cap_data_struct, 2> halves{};
    for (int half = 0; half < 2; ++half)
        halves[half] = {static_cast<__u32>(effective >> 32 * half),
                        static_cast<__u32>(permitted >> 32 * half),
                        static_cast<__u32>(inheritable >> 32 * half)};
    puppet.call("set capabilities", SYS_capset,
                puppet.put_value(__user_cap_header_struct{_LINUX_CAPABILITY_VERSION_3, 0}),
                puppet.put_value(halves));
}

void restore_ids(Puppet& puppet, const Credentials& now, const Credentials& wanted) {
    if (now.other_groups != wanted.other_groups) {
        const auto groups = std::as_bytes(std::span(wanted.other_groups));
        puppet.call("set groups", SYS_setgroups, wanted.other_groups.size(),
                    puppet.put({reinterpret_cast<const char*>(groups.data()), groups.size()}));
    }
    if (now.groups != wanted.groups) {
        puppet.call("set the group", SYS_setresgid, wanted.groups[0], wanted.groups[1],
                    wanted.groups[2]);
        puppet.post(SYS_setfsgid, wanted.groups[3]);
    }
    if (now.users != wanted.users) {
        puppet.call("keep capabilities", SYS_prctl, PR_SET_SECUREBITS, SECBIT_NO_SETUID_FIXUP);
        puppet.call("set the user", SYS_setresuid, wanted.users[0], wanted.users[1],
                    wanted.users[2]);
        puppet.post(SYS_setfsuid, wanted.users[3]);
    }
}

/// It gets those of its capabilities that the resumer has to give.
void restore_credentials(Puppet& puppet, const Credentials& wanted, bool in_user_namespace) {
    const Credentials now = credentials_in(status_of(puppet.thread().tid()));
    if (!in_user_namespace)
        restore_ids(puppet, now, wanted);
    const std::uint64_t permitted = wanted.permitted & now.permitted;
    const std::uint64_t inheritable = wanted.inheritable & now.bounding;
    set_capabilities(puppet, inheritable, now.permitted, now.effective);
    puppet.post(SYS_prctl, PR_CAP_AMBIENT, PR_CAP_AMBIENT_CLEAR_ALL);
    for (int capability = 0; capability < 64; ++capability) {
        if (((wanted.ambient & permitted) >> capability & 1) != 0)
            puppet.post(SYS_prctl, PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, capability);
        if (((now.bounding & ~wanted.bounding) >> capability & 1) != 0)
            puppet.post(SYS_prctl, PR_CAPBSET_DROP, capability);
    }
    if (puppet.try_call(SYS_prctl, PR_GET_SECUREBITS) != wanted.secure_bits)
        puppet.call("set the secure bits", SYS_prctl, PR_SET_SECUREBITS, wanted.secure_bits);
    if (wanted.no_new_privileges)
        puppet.post(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1);
    set_capabilities(puppet, inheritable, permitted, wanted.effective & permitted);

    const Credentials got = credentials_in(status_of(puppet.thread().tid()));
    if (got.users != wanted.users || got.groups != wanted.groups ||
        (got.bounding & ~wanted.bounding) != 0 || (got.ambient & ~wanted.ambient) != 0 ||
        (wanted.no_new_privileges && !got.no_new_privileges))
        fail(ErrorKind::denied, "it would have privileges here that it did not have");
}

}  // namespace

void restore_signals(Puppet& main, const ProcessState& process) {
    const auto set_action = [&](int signal, const std::array<std::uint64_t, 4>& action) {
        main.call("set a signal's action", SYS_rt_sigaction, signal, main.put_value(action), 0,
                  sizeof action[3]);
    };
    // Ignoring it discards the one that came from making its children exit or stop.
    set_action(SIGCHLD, {reinterpret_cast<std::uintptr_t>(SIG_IGN)});
    for (const SignalAction& action : process.actions)
        set_action(action.signal, action.action);
    for (const std::string& signal : process.pending_signals)
        main.call("queue a signal", SYS_rt_sigqueueinfo, process.id,
                  from_bytes<siginfo_t>(signal).si_signo,
                  main.put_value(from_bytes<siginfo_t>(signal)));
}

/// No higher than the resumer's own.
void restore_limits(Puppet& main, const ProcessState& process) {
    for (std::size_t resource = 0; resource < process.limits.size(); ++resource) {
        rlimit most{};
        if (::getrlimit(static_cast<__rlimit_resource>(resource), &most) != 0)
            continue;
        const auto [soft, hard] = process.limits[resource];
        const rlimit limit{std::min(soft, most.rlim_max), std::min(hard, most.rlim_max)};
        main.post(SYS_setrlimit, resource, main.put_value(limit));
    }
    main.call("set a process's flags", SYS_prctl, PR_SET_CHILD_SUBREAPER, process.subreaper);
}

void restore_thread(Puppet& puppet, const ThreadState& thread, const ProcessState& process,
                    bool in_user_namespace) {
    // How it is scheduled is restored as far as this machine and user allow.
    puppet.post(SYS_sched_setscheduler, 0, thread.policy, puppet.put_value(thread.priority));
    puppet.post(SYS_setpriority, PRIO_PROCESS, 0, thread.nice);
    if (!thread.affinity.empty())
        puppet.post(SYS_sched_setaffinity, 0, thread.affinity.size(), puppet.put(thread.affinity));
    puppet.post(SYS_prctl, PR_SET_TIMERSLACK, thread.timer_slack_ns);
    puppet.post(SYS_prctl, PR_SET_NAME, puppet.put(thread.name));
    puppet.post(SYS_personality, thread.personality);
    puppet.post(SYS_set_tid_address, thread.clear_on_exit);
    puppet.post(SYS_set_robust_list, thread.robust_list, sizeof(robust_list_head));
    puppet.call("set a signal stack", SYS_sigaltstack, puppet.put_value(thread.signal_stack), 0);
    if (thread.rseq_address != 0)
        puppet.call("register restartable sequences", SYS_rseq, thread.rseq_address,
                    thread.rseq_length, 0, thread.rseq_signature);
    for (const std::string& signal : thread.pending_signals)
        puppet.call("queue a signal", SYS_rt_tgsigqueueinfo, process.id, thread.id,
                    from_bytes<siginfo_t>(signal).si_signo,
                    puppet.put_value(from_bytes<siginfo_t>(signal)));

    restore_credentials(puppet, thread.credentials, in_user_namespace);
    // A change of user resets both.
    puppet.post(SYS_prctl, PR_SET_DUMPABLE, process.dumpable);
    puppet.call("set a thread's flags", SYS_prctl, PR_SET_PDEATHSIG, thread.parent_death_signal);
}

void restore_registers(Puppet& puppet, const ThreadState& thread) {
    const std::string area = xsave_area_with(puppet.thread(), thread.extended);
    if (std::ranges::count(thread.extended, tile_data_component, &RegisterSet::component) != 0)
        puppet.load_tiles(area);
    write_xsave_area(puppet.thread(), area);
    puppet.thread().set_registers(std::bit_cast<Registers>(thread.registers));
    puppet.thread().block_signals(thread.blocked_signals);
}

}  // namespace pecos::job
