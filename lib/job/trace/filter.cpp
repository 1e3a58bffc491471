// SPDX-License-Identifier: MIT
#include "job/trace/filter.hpp"

#include <fcntl.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/fs.h>
#include <linux/seccomp.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "job/trace/procfs.hpp"

namespace pecos::job {
namespace {

/// Newer than Debian 12's headers.
constexpr std::uint32_t pr_set_mdwe = 65;

constexpr std::uint32_t span_of_a_page_table = 2 << 20;

/// Each with the argument that is the descriptor.
constexpr std::array<std::pair<int, int>, 8> calls_on_descriptors{{{SYS_write, 0},
                                                                   {SYS_writev, 0},
                                                                   {SYS_sendfile, 0},
                                                                   {SYS_splice, 2},
                                                                   {SYS_copy_file_range, 2},
                                                                   {SYS_dup, 0},
                                                                   {SYS_dup2, 0},
                                                                   {SYS_dup3, 0}}};

/// Each rule is a block that is skipped for other calls, and the first to report wins. No argument
/// is read for a call without a rule, which lets the kernel cache the verdict on it.
class FilterProgram {
public:
    FilterProgram() {
        add({load(offsetof(seccomp_data, arch)), jump(BPF_JEQ, AUDIT_ARCH_X86_64, 1, 0), allow(),
             load_call()});
    }

    void always(CallClass why, std::initializer_list<int> calls) {
        for (const int call : calls)
            rule(call, {report(why)});
    }

    void if_any_bit(CallClass why, int call, int argument, std::uint32_t bits) {
        rule(call, {load_argument(argument), jump(BPF_JSET, bits, 0, 1), report(why)});
    }

    /// Only if `argument` has one of `bits` and one of `more_bits`.
    void if_two_bits(CallClass why, int call, int argument, std::uint32_t bits,
                     std::uint32_t more_bits) {
        rule(call, {load_argument(argument), jump(BPF_JSET, bits, 0, 2),
                    jump(BPF_JSET, more_bits, 0, 1), report(why)});
    }

    void if_one_of(CallClass why, int call, int argument, std::vector<std::uint32_t> values) {
        std::vector<sock_filter> body{load_argument(argument)};
        for (std::size_t i = 0; i < values.size(); ++i)
            body.push_back(jump(BPF_JEQ, values[i], values.size() - i, 0));
        body.insert(body.end(), {skip(1), report(why)});
        rule(call, body);
    }

    /// Only if `argument` has one of `bits` and none of `other_bits`.
    void if_bit_without(CallClass why, int call, int argument, std::uint32_t bits,
                        std::uint32_t other_bits) {
        rule(call, {load_argument(argument), jump(BPF_JSET, bits, 0, 2),
                    jump(BPF_JSET, other_bits, 1, 0), report(why)});
    }

    /// Any lseek() that can lead back into a file, except on standard input: a shell does that for
    /// each line that it reads. A writable file is watched from when it is put there instead.
    void if_seeking_back(CallClass why) {
        sock_filter load_sign = load_argument(1);
        load_sign.k += sizeof(std::uint32_t);
        rule(SYS_lseek, {load_argument(0), jump(BPF_JEQ, STDIN_FILENO, 6, 0), load_argument(2),
                         jump(BPF_JEQ, SEEK_CUR, 1, 0), jump(BPF_JEQ, SEEK_END, 0, 2), load_sign,
                         jump(BPF_JSET, 1U << 31, 0, 1), report(why)});
    }

    /// Only if that command's argument has none of `bits`.
    void if_fcntl_without(CallClass why, std::uint32_t command, std::uint32_t bits) {
        rule(SYS_fcntl, {load_argument(1), jump(BPF_JEQ, command, 0, 3), load_argument(2),
                         jump(BPF_JSET, bits, 1, 0), report(why)});
    }

    void if_at_least(CallClass why, int call, int argument, std::uint32_t least) {
        sock_filter load_upper_half = load_argument(argument);
        load_upper_half.k += sizeof(std::uint32_t);
        rule(call, {load_upper_half, jump(BPF_JEQ, 0, 0, 2), load_argument(argument),
                    jump(BPF_JGE, least, 0, 1), report(why)});
    }

    void if_same_as_next(CallClass why, int call, int argument) {
        rule(call, {load_argument(argument),
                    {BPF_MISC | BPF_TAX, 0, 0, 0},
                    load_argument(argument + 1),
                    {BPF_JMP | BPF_JEQ | BPF_X, 0, 1, 0},
                    report(why)});
    }

    std::string finish() {
        add({allow()});
        return {reinterpret_cast<const char*>(code_.data()), code_.size() * sizeof(sock_filter)};
    }

    void install() {
        finish();
        const sock_fprog program{static_cast<unsigned short>(code_.size()), code_.data()};
        // Without the flag, older kernels would slow the job down with Spectre mitigations.
        checked(::syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW,
                          &program),
                "install a seccomp filter");
    }

private:
    static sock_filter load(std::uint32_t offset) {
        return {BPF_LD | BPF_W | BPF_ABS, 0, 0, offset};
    }
    static sock_filter load_call() { return load(offsetof(seccomp_data, nr)); }
    /// Its lower half.
    static sock_filter load_argument(int index) {
        return load(offsetof(seccomp_data, args) + index * sizeof(std::uint64_t));
    }
    static sock_filter jump(std::uint16_t test, std::uint32_t value, std::uint8_t if_so,
                            std::uint8_t if_not) {
        return {static_cast<std::uint16_t>(BPF_JMP | test | BPF_K), if_so, if_not, value};
    }
    static sock_filter skip(std::uint32_t count) { return {BPF_JMP | BPF_JA, 0, 0, count}; }
    static sock_filter allow() { return {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW}; }
    static sock_filter report(CallClass why) {
        return {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_TRACE | static_cast<std::uint32_t>(why)};
    }

    void add(const std::vector<sock_filter>& code) {
        code_.insert(code_.end(), code.begin(), code.end());
    }
    void rule(int call, const std::vector<sock_filter>& body) {
        add({jump(BPF_JEQ, call, 0, body.size() + 1)});
        add(body);
        add({load_call()});
    }

    std::vector<sock_filter> code_;
};

void report_file_calls(FilterProgram& program) {
    constexpr CallClass why = CallClass::changes_files;
    constexpr std::uint32_t to_write = O_WRONLY | O_RDWR | O_CREAT | O_TRUNC;
    program.if_any_bit(why, SYS_openat, 2, to_write);
    program.if_any_bit(why, SYS_open, 1, to_write);
    program.if_any_bit(why, SYS_open_by_handle_at, 2, to_write);
    program.always(why, {SYS_creat, SYS_openat2, SYS_pidfd_getfd});

    program.always(why, {SYS_unlink, SYS_unlinkat, SYS_rmdir, SYS_rename, SYS_renameat,
                         SYS_renameat2, SYS_mkdir, SYS_mkdirat, SYS_link, SYS_linkat, SYS_symlink,
                         SYS_symlinkat, SYS_mknod, SYS_mknodat, SYS_bind});

    program.always(why, {SYS_chmod,       SYS_fchmod,       SYS_fchmodat,     sys_fchmodat2,
                         SYS_chown,       SYS_fchown,       SYS_lchown,       SYS_fchownat,
                         SYS_utime,       SYS_utimes,       SYS_futimesat,    SYS_utimensat,
                         SYS_setxattr,    SYS_lsetxattr,    SYS_fsetxattr,    sys_setxattrat,
                         SYS_removexattr, SYS_lremovexattr, SYS_fremovexattr, sys_removexattrat});

    program.always(why, {SYS_pwrite64, SYS_pwritev, SYS_pwritev2, SYS_truncate, SYS_ftruncate,
                         SYS_fallocate, SYS_io_submit, SYS_io_uring_setup, SYS_remap_file_pages});
    for (const int call : {SYS_splice, SYS_copy_file_range})
        program.if_at_least(why, call, 3, 1);
    std::vector<std::uint32_t> commands{FICLONE, FICLONERANGE};
    commands.insert(commands.end(), ioctls_beyond_undoing.begin(), ioctls_beyond_undoing.end());
    program.if_one_of(why, SYS_ioctl, 1, commands);
    program.if_seeking_back(why);
    program.if_fcntl_without(why, F_SETFL, O_APPEND);
    // Whatever can put a file on standard input.
    program.always(why, {SYS_dup});
    program.if_fcntl_without(why, F_DUPFD, UINT32_MAX);
    program.if_fcntl_without(why, F_DUPFD_CLOEXEC, UINT32_MAX);
    program.if_one_of(why, SYS_dup2, 1, {STDIN_FILENO});
    program.if_one_of(why, SYS_dup3, 1, {STDIN_FILENO});
    program.if_bit_without(why, SYS_mmap, 3, MAP_SHARED, MAP_ANONYMOUS);
    program.if_one_of(why, SYS_madvise, 2, {MADV_REMOVE});
}

}  // namespace

std::optional<int> descriptor_argument(long call) {
    const auto* found = std::ranges::find(calls_on_descriptors, call, &std::pair<int, int>::first);
    return found == calls_on_descriptors.end() ? std::nullopt : std::optional(found->second);
}

std::string filter_for_descriptors(const std::optional<std::set<int>>& numbers) {
    constexpr CallClass why = CallClass::changes_files;
    FilterProgram program;
    std::vector<std::uint32_t> listed;
    if (numbers)
        listed.assign(numbers->upper_bound(protections), numbers->end());
    if (!numbers || numbers->contains(protections)) {
        program.if_any_bit(why, SYS_mprotect, 2, PROT_WRITE);
        program.if_any_bit(why, SYS_pkey_mprotect, 2, PROT_WRITE);
    }
    if (numbers && listed.empty())
        return program.finish();
    for (const auto& [call, argument] : calls_on_descriptors) {
        if (numbers)
            program.if_one_of(why, call, argument, listed);
        else
            program.always(why, {call});
    }
    program.if_one_of(why, SYS_fcntl, 1, {F_DUPFD, F_DUPFD_CLOEXEC});
    program.always(why, {SYS_sendmsg, SYS_sendmmsg});
    return program.finish();
}

void install_call_filter(MemoryReports memory) {
    using enum CallClass;
    FilterProgram program;
    report_file_calls(program);

    program.if_any_bit(marks_mappings, SYS_mmap, 3, MAP_GROWSDOWN | MAP_LOCKED | map_droppable);
    program.if_one_of(
        marks_mappings, SYS_madvise, 2,
        {MADV_DONTFORK, MADV_DOFORK, MADV_WIPEONFORK, MADV_KEEPONFORK, MADV_HUGEPAGE,
         MADV_NOHUGEPAGE, MADV_DONTDUMP, MADV_DODUMP, MADV_MERGEABLE, MADV_UNMERGEABLE});
    program.if_one_of(guards_memory, SYS_madvise, 2, {madv_guard_install});
    program.if_one_of(guards_memory, SYS_process_madvise, 3, {madv_guard_install});
    program.always(marks_mappings, {SYS_mlock, SYS_mlock2, SYS_munlock, SYS_mlockall,
                                    SYS_munlockall, SYS_pkey_mprotect, sys_mseal});

    if (memory.moves)
        program.if_at_least(moves_memory, SYS_mremap, 1, span_of_a_page_table);
    program.always(changes_files, {SYS_mremap});
    if (memory.placements)
        program.if_two_bits(places_memory, SYS_mmap, 3, MAP_ANONYMOUS,
                            MAP_FIXED | MAP_FIXED_NOREPLACE);
    program.if_same_as_next(sleeps_in_place, SYS_nanosleep, 0);
    program.if_same_as_next(sleeps_in_place, SYS_clock_nanosleep, 2);
    program.always(takes_protection_key, {SYS_pkey_alloc});
    program.if_any_bit(makes_semaphore, SYS_eventfd2, 1, EFD_SEMAPHORE);

    program.always(taints_process, {SYS_landlock_restrict_self, SYS_chroot, SYS_unshare, SYS_setns,
                                    SYS_modify_ldt, SYS_semget, SYS_msgget});
    program.if_one_of(taints_process, SYS_prctl, 0, {PR_SET_SYSCALL_USER_DISPATCH, pr_set_mdwe});
    program.always(taints_job, {SYS_mount, SYS_umount2, SYS_move_mount, SYS_pivot_root});
    program.install();
}

const char* describe_taint(long call) {
    switch (call) {
        case SYS_landlock_restrict_self:
            return "confined itself with Landlock";
        case SYS_chroot:
            return "changed its root folder";
        case SYS_unshare:
        case SYS_setns:
            return "left the job's namespaces";
        case SYS_modify_ldt:
            return "set up segments of its own";
        case SYS_semget:
        case SYS_msgget:
            return "used System V IPC";
        case SYS_prctl:
            return "restricted its own system calls";
        default:
            return "changed its mounts";
    }
}

}  // namespace pecos::job
