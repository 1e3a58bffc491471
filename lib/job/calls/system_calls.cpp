// SPDX-License-Identifier: MIT
// Every system call up to Linux 6.18. Those with a number are newer than Debian 12's headers.
#include <sys/syscall.h>

#include "job/calls/table.hpp"

namespace pecos::job {

// clang-format off
#define CALL(name) {SYS_##name, #name}

std::vector<WordGroup> system_calls() {
    using enum Leaves;
    return {
        {nothing, "Looks at files", {
            CALL(stat), CALL(fstat), CALL(lstat), CALL(newfstatat), CALL(statx), CALL(access),
            CALL(faccessat), CALL(faccessat2), CALL(readlink), CALL(readlinkat), CALL(getcwd),
            CALL(statfs), CALL(fstatfs), CALL(ustat), CALL(sysfs), CALL(getxattr),
            CALL(lgetxattr), CALL(fgetxattr), {464, "getxattrat"}, CALL(listxattr),
            CALL(llistxattr), CALL(flistxattr), {465, "listxattrat"}, {468, "file_getattr"},
            CALL(name_to_handle_at), {451, "cachestat"}, {457, "statmount"}, {458, "listmount"},
            CALL(pread64), CALL(preadv)}},
        {nothing, "Syncs and advises", {
            CALL(fsync), CALL(fdatasync), CALL(sync), CALL(syncfs), CALL(sync_file_range),
            CALL(msync), CALL(readahead), CALL(fadvise64), CALL(migrate_pages), CALL(move_pages),
            CALL(process_mrelease)}},
        {nothing, "Looks at a process or the machine", {
            CALL(getpid), CALL(getppid), CALL(gettid), CALL(getpgrp), CALL(getpgid),
            CALL(getsid), CALL(getuid), CALL(geteuid), CALL(getresuid), CALL(getgid),
            CALL(getegid), CALL(getresgid), CALL(getgroups), CALL(capget), CALL(getrlimit),
            CALL(getrusage), CALL(times), CALL(getpriority), CALL(ioprio_get),
            CALL(sched_getparam), CALL(sched_getscheduler), CALL(sched_getattr),
            CALL(sched_getaffinity), CALL(sched_get_priority_max), CALL(sched_get_priority_min),
            CALL(sched_rr_get_interval), CALL(get_mempolicy), CALL(get_robust_list),
            CALL(get_thread_area), CALL(getcpu), CALL(mincore), CALL(kcmp),
            CALL(process_vm_readv), CALL(uname), CALL(sysinfo), CALL(syslog), CALL(getrandom),
            CALL(time), CALL(gettimeofday), CALL(clock_gettime), CALL(clock_getres),
            CALL(getitimer), CALL(timer_gettime), CALL(timer_getoverrun), CALL(timerfd_gettime),
            CALL(rt_sigpending), CALL(getsockname), CALL(getpeername), CALL(getsockopt),
            {459, "lsm_get_self_attr"}, {461, "lsm_list_modules"}, {335, "uretprobe"},
            {336, "uprobe"}}},
        {nothing, "Waits and wakes", {
            CALL(poll), CALL(ppoll), CALL(select), CALL(pselect6), CALL(pause), CALL(nanosleep),
            CALL(clock_nanosleep), CALL(sched_yield), CALL(rt_sigsuspend), CALL(restart_syscall),
            CALL(futex), CALL(futex_waitv), {454, "futex_wake"}, {455, "futex_wait"},
            {456, "futex_requeue"}}},
        {nothing, "Changes the machine and not the job; a resume does not do it again", {
            CALL(settimeofday), CALL(clock_settime), CALL(adjtimex), CALL(clock_adjtime),
            CALL(sethostname), CALL(setdomainname), CALL(swapon), CALL(swapoff), CALL(acct),
            CALL(quotactl), CALL(quotactl_fd), CALL(reboot), CALL(kexec_load),
            CALL(kexec_file_load), CALL(init_module), CALL(finit_module), CALL(delete_module)}},
        {nothing, "Always fails", {
            CALL(uselib), CALL(_sysctl), CALL(create_module), CALL(get_kernel_syms),
            CALL(query_module), CALL(nfsservctl), CALL(getpmsg), CALL(putpmsg),
            CALL(afs_syscall), CALL(tuxcall), CALL(security), CALL(lookup_dcookie),
            CALL(epoll_ctl_old), CALL(epoll_wait_old), CALL(vserver), CALL(set_thread_area)}},
        {restorable_state, "Processes and threads", {
            CALL(clone), CALL(clone3), CALL(fork), CALL(vfork), CALL(execve), CALL(execveat),
            CALL(exit), CALL(exit_group), CALL(wait4), CALL(waitid), CALL(setsid), CALL(setpgid),
            CALL(set_tid_address), CALL(set_robust_list), CALL(rseq), CALL(personality),
            CALL(setrlimit), CALL(prlimit64), CALL(umask), CALL(chdir), CALL(fchdir),
            CALL(pidfd_open)}},
        {restorable_state, "Users and capabilities", {
            CALL(setuid), CALL(setgid), CALL(setreuid), CALL(setregid), CALL(setresuid),
            CALL(setresgid), CALL(setfsuid), CALL(setfsgid), CALL(setgroups), CALL(capset)}},
        {restorable_state, "Scheduling", {
            CALL(setpriority), CALL(sched_setparam), CALL(sched_setscheduler),
            CALL(sched_setaffinity)}},
        {restorable_state, "Settings of a thread", {
            CALL(sched_setattr), CALL(ioprio_set), CALL(set_mempolicy)},
         heed_kinds},
        {restorable_state, "Signals", {
            CALL(rt_sigaction), CALL(rt_sigprocmask), CALL(rt_sigreturn), CALL(rt_sigtimedwait),
            CALL(rt_sigqueueinfo), CALL(rt_tgsigqueueinfo), CALL(sigaltstack), CALL(kill),
            CALL(tkill), CALL(tgkill), CALL(pidfd_send_signal), CALL(signalfd), CALL(signalfd4)}},
        {restorable_state, "Timers", {
            CALL(alarm), CALL(setitimer), CALL(timer_delete), CALL(timerfd_create),
            CALL(timerfd_settime)}},
        {restorable_state, "POSIX timers", {
            CALL(timer_create), CALL(timer_settime)},
         heed_kinds},
        {restorable_state, "Memory", {
            CALL(munmap), CALL(mprotect), CALL(brk), CALL(process_vm_writev), CALL(memfd_create),
            CALL(membarrier)}},
        {restorable_state, "Locks, keys and seals on memory", {
            CALL(mlock), CALL(mlock2), CALL(munlock), CALL(mlockall), CALL(munlockall),
            CALL(pkey_mprotect), {462, "mseal"}},
         heed_marks},
        {restorable_state, "Protection keys and NUMA policy", {
            CALL(pkey_alloc), CALL(pkey_free), CALL(mbind)},
         heed_kinds},
        {restorable_state, "Descriptors, and what waits in them", {
            CALL(open), CALL(openat), CALL(close), CALL(close_range), CALL(dup2), CALL(dup3),
            CALL(read), CALL(readv), CALL(preadv2), CALL(write), CALL(writev), CALL(lseek),
            CALL(getdents), CALL(getdents64), CALL(sendfile), CALL(splice), CALL(tee),
            CALL(vmsplice), CALL(copy_file_range), CALL(flock), CALL(pipe), CALL(pipe2),
            CALL(eventfd), CALL(eventfd2), CALL(epoll_create), CALL(epoll_create1),
            CALL(epoll_ctl), CALL(epoll_wait), CALL(epoll_pwait), CALL(epoll_pwait2),
            CALL(inotify_init), CALL(inotify_init1), CALL(inotify_rm_watch)}},
        {restorable_state, "Watches of inotify", {
            CALL(inotify_add_watch)},
         heed_kinds},
        {restorable_state, "Sockets", {
            CALL(socket), CALL(socketpair), CALL(listen), CALL(accept), CALL(accept4),
            CALL(connect), CALL(shutdown), CALL(sendto), CALL(sendmsg), CALL(sendmmsg),
            CALL(recvfrom), CALL(recvmsg), CALL(recvmmsg)}},
        {restorable_state, "System V IPC", {
            CALL(shmget), CALL(shmat), CALL(shmdt), CALL(shmctl), CALL(semget), CALL(semop),
            CALL(semtimedop), CALL(semctl), CALL(msgget), CALL(msgsnd), CALL(msgrcv),
            CALL(msgctl)},
         heed_kinds},
        {restorable_state, "Changes files, which a resume takes back", {
            CALL(creat), CALL(openat2), CALL(unlink), CALL(unlinkat), CALL(rmdir), CALL(rename),
            CALL(renameat), CALL(renameat2), CALL(mkdir), CALL(mkdirat), CALL(link),
            CALL(linkat), CALL(symlink), CALL(symlinkat), CALL(mknod), CALL(mknodat), CALL(bind),
            CALL(chmod), CALL(fchmod), CALL(fchmodat), {452, "fchmodat2"}, CALL(chown),
            CALL(fchown), CALL(lchown), CALL(fchownat), CALL(utime), CALL(utimes),
            CALL(futimesat), CALL(utimensat), CALL(setxattr), CALL(lsetxattr), CALL(fsetxattr),
            {463, "setxattrat"}, CALL(removexattr), CALL(lremovexattr), CALL(fremovexattr),
            {466, "removexattrat"}, CALL(pwrite64), CALL(pwritev), CALL(pwritev2),
            CALL(truncate), CALL(ftruncate), CALL(fallocate), CALL(dup), CALL(pidfd_getfd),
            CALL(mremap), CALL(remap_file_pages)},
         heed_files},
        {restorable_state, "As its command or flags say, below", {
            CALL(prctl), CALL(arch_prctl), CALL(fcntl), CALL(ioctl), CALL(setsockopt),
            CALL(madvise), CALL(process_madvise), CALL(keyctl), CALL(mmap)}},
        {gap_in_files, "opened a file by its handle", {
            CALL(open_by_handle_at)}},
        {gap_in_files, "set the flags of a file", {
            {469, "file_setattr"}}},
        {stop_while_held, "used io_uring", {
            CALL(io_uring_enter), CALL(io_uring_register)}},
        {stop_while_held, "used Linux AIO", {
            CALL(io_setup), CALL(io_destroy), CALL(io_cancel), CALL(io_getevents),
            CALL(io_pgetevents)}},
        {stop_while_held, "handed writes to the kernel", {
            CALL(io_uring_setup), CALL(io_submit)},
         heed_files},
        {stop_while_held, "made a descriptor of a kind that is not restored", {
            CALL(perf_event_open), CALL(bpf), CALL(userfaultfd), CALL(fanotify_init),
            CALL(fanotify_mark), CALL(memfd_secret), CALL(landlock_create_ruleset),
            CALL(landlock_add_rule), CALL(fsopen), CALL(fsconfig), CALL(fspick)}},
        {stop_while_held, "a seccomp filter of its own", {
            CALL(seccomp)}},
        {stop_until_exec, "set up segments of its own", {
            CALL(modify_ldt)}},
        {stop_until_exec, "used a shadow stack", {
            {453, "map_shadow_stack"}}},
        {stop_until_exec, "set a home node for memory", {
            CALL(set_mempolicy_home_node)}},
        {stop_until_exec, "used a POSIX message queue", {
            CALL(mq_open), CALL(mq_notify)}},
        {stop_while_held, "a POSIX message queue open", {
            CALL(mq_timedsend), CALL(mq_timedreceive), CALL(mq_getsetattr), CALL(mq_unlink)}},
        {stop_for_the_process, "confined itself with Landlock", {
            CALL(landlock_restrict_self)}},
        {stop_for_the_process, "changed its security profile", {
            {460, "lsm_set_self_attr"}}},
        {stop_for_the_process, "changed its root folder", {
            CALL(chroot)}},
        {stop_for_the_process, "left the job's namespaces", {
            CALL(unshare), CALL(setns)}},
        {stop_for_the_process, "got access to I/O ports", {
            CALL(iopl), CALL(ioperm)}},
        {stop_for_the_process, "traced a process", {
            CALL(ptrace)}},
        {stop_for_the_process, "hung up its terminal", {
            CALL(vhangup)}},
        {stop_for_the_process, "made a mount that is attached nowhere", {
            CALL(open_tree), {467, "open_tree_attr"}, CALL(fsmount)}},
        {stop_for_the_job, "put a key in a keyring", {
            CALL(add_key), CALL(request_key)}},
        {stop_for_the_job, "changed its mounts", {
            CALL(mount), CALL(umount2), CALL(move_mount), CALL(mount_setattr), CALL(pivot_root)}},
    };
}

#undef CALL
// clang-format on

}  // namespace pecos::job
