// SPDX-License-Identifier: MIT
// Tries what jobs ask of the kernel, in a child where trying would leave a mark.
#include <linux/kcmp.h>
#include <sched.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
#include <cstring>

#include "job/capture/write_tracker.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
#include "tools/pecos/doctor/check.hpp"
#include "tracking/way.hpp"

namespace pecos::doctor {
namespace {

constexpr const char* newer_kernel =
    "sudo apt-get install linux-image-6.12-amd64  # on Debian 12; then reboot";

/// `attempt` returns 0 or an errno.
int error_in_child(const std::function<int()>& attempt) {
    const pid_t child = ::fork();
    if (child == 0)
        ::_exit(attempt());
    int status = 0;
    if (child < 0 || ::waitpid(child, &status, 0) != child)
        return errno;
    return WIFEXITED(status) ? WEXITSTATUS(status) : EPERM;
}

Check check_write_tracking() {
    const job::Tracking tracking = job::available_tracking();
    if (pecos::tracking::chosen_way() == pecos::tracking::Way::compare)
        return {"write_tracking", "compare", false,
                "PECOS_TRACKING has jobs and the library compare every page, which is slow",
                "unset PECOS_TRACKING"};
    if (tracking == job::Tracking::userfaultfd)
        return {"write_tracking", "userfaultfd", true,
                "asynchronous userfaultfd write-protection, with PAGEMAP_SCAN"};
    const bool filtered =
        kernel_setting("/proc/self/status").find("Seccomp:\t2") != std::string::npos;
    const std::string cause = fmt::format("no asynchronous userfaultfd, which needs Linux 6.7{}",
                                          filtered ? " and a seccomp filter that allows it" : "");
    if (tracking == job::Tracking::soft_dirty)
        return {"write_tracking", "soft_dirty", false,
                cause + "; jobs use soft-dirty bits, and the library compares pages", newer_kernel};
    return {"write_tracking", "compare", false,
            cause + ", and no soft-dirty bits; jobs compare every page, and are slow",
            newer_kernel};
}

int unshare_error(int flags) {
    return ::unshare(flags) == 0 ? 0 : errno;
}

std::string setting_that_allows(const std::string& kind) {
    if (kernel_setting(fmt::format("/proc/sys/user/max_{}_namespaces", kind)) == "0")
        return fmt::format("user.max_{}_namespaces=15000", kind);
    if (kind != "user" && kernel_setting("/proc/sys/user/max_user_namespaces") == "0")
        return setting_that_allows("user");
    if (kernel_setting("/proc/sys/kernel/unprivileged_userns_clone") == "0")
        return "kernel.unprivileged_userns_clone=1";
    if (kernel_setting("/proc/sys/kernel/apparmor_restrict_unprivileged_userns") == "1")
        return "kernel.apparmor_restrict_unprivileged_userns=0";
    return "";
}

Check check_namespace(const std::string& kind, int flag) {
    const std::string name = kind + "_namespace";
    const int error = error_in_child([&] {
        const int direct = unshare_error(flag);
        // An ordinary user makes the others inside a user namespace.
        return direct == EPERM && unshare_error(CLONE_NEWUSER) == 0 ? unshare_error(flag) : direct;
    });
    if (error == 0)
        return {name, "available", true, "you may make one"};
    if (flag == CLONE_NEWUSER && error_in_child([] { return unshare_error(CLONE_NEWPID); }) == 0)
        return {name, "unavailable", true, "you may not make one, but your jobs need none"};
    if (error == EINVAL)
        return {name, "unavailable", false, "this kernel has none, so jobs cannot run",
                newer_kernel};

    const std::string setting = setting_that_allows(flag == CLONE_NEWNS ? "mnt" : kind);
    return {
        name, "unavailable", false,
        fmt::format("you may not make one ({}), so your jobs cannot run{}", std::strerror(error),
                    setting.empty() ? "; a container or a security policy forbids it" : ""),
        setting.empty() ? "" : "sudo sysctl " + setting};
}

Check check_checkpoint_restore() {
    const int error = error_in_child(
        [] { return ::syscall(SYS_kcmp, ::getpid(), ::getpid(), KCMP_VM, 0, 0) == 0 ? 0 : errno; });
    // Graphics drivers bring kcmp too, but this file comes only with CONFIG_CHECKPOINT_RESTORE.
    if (error == ENOSYS || ::access("/proc/sys/kernel/ns_last_pid", F_OK) != 0)
        return {"checkpoint_restore", "unavailable", false,
                "the kernel lacks CONFIG_CHECKPOINT_RESTORE, so jobs cannot run", newer_kernel};
    if (error != 0)
        return {"checkpoint_restore", "unavailable", false,
                "a container or a security policy forbids kcmp, so jobs cannot run"};
    return {"checkpoint_restore", "available", true, "the kernel has it, with kcmp"};
}

Check check_ptrace_scope() {
    const std::string scope = kernel_setting("/proc/sys/kernel/yama/ptrace_scope");
    if (scope.empty())
        return {"ptrace_scope", "none", true, "the kernel has no Yama"};
    if (scope == "0" || scope == "1" || (scope == "2" && ::geteuid() == 0))
        return {"ptrace_scope", scope, true, "Yama lets you trace your children"};
    if (scope == "2")
        return {"ptrace_scope", scope, false, "Yama lets only root trace, so your jobs cannot run",
                "sudo sysctl kernel.yama.ptrace_scope=1"};
    return {
        "ptrace_scope", scope, false,
        "Yama forbids all tracing until the next boot, so jobs cannot run",
        "echo kernel.yama.ptrace_scope=1 | sudo tee /etc/sysctl.d/99-pecos.conf  # then reboot"};
}

}  // namespace

std::string kernel_setting(const std::string& path) {
    try {
        return std::string(trim(read_text_file(path, std::size_t{16} << 20)));
    } catch (const Error&) {
        return "";
    }
}

std::vector<Check> check_job_support() {
    return {check_write_tracking(),
            check_namespace("user", CLONE_NEWUSER),
            check_namespace("pid", CLONE_NEWPID),
            check_namespace("mount", CLONE_NEWNS),
            check_namespace("time", CLONE_NEWTIME),
            check_checkpoint_restore(),
            check_ptrace_scope()};
}

}  // namespace pecos::doctor
