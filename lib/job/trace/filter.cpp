// SPDX-License-Identifier: MIT
#include "job/trace/filter.hpp"

#include <fcntl.h>
#include <linux/audit.h>
#include <linux/filter.h>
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
constexpr std::uint32_t map_droppable = 0x08;
constexpr std::uint32_t pr_set_mdwe = 65;

constexpr std::uint32_t span_of_a_page_table = 2 << 20;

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
        body.insert(body.end(), {allow(), report(why)});
        rule(call, body);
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

    void install() {
        add({allow()});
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

}  // namespace

void install_call_filter(MemoryReports memory) {
    using enum CallClass;
    FilterProgram program;

    constexpr std::uint32_t to_write = O_WRONLY | O_RDWR | O_CREAT | O_TRUNC;
    program.if_any_bit(changes_files, SYS_openat, 2, to_write);
    program.if_any_bit(changes_files, SYS_open, 1, to_write);
    program.always(changes_files,
                   {SYS_creat, SYS_openat2, SYS_truncate, SYS_unlink, SYS_unlinkat, SYS_rmdir,
                    SYS_rename, SYS_renameat, SYS_renameat2, SYS_mkdir, SYS_mkdirat, SYS_link,
                    SYS_linkat, SYS_symlink, SYS_symlinkat, SYS_mknod, SYS_mknodat, SYS_bind});

    program.if_any_bit(marks_mappings, SYS_mmap, 3, MAP_GROWSDOWN | MAP_LOCKED | map_droppable);
    program.if_one_of(marks_mappings, SYS_madvise, 2,
                      {MADV_DONTFORK, MADV_DOFORK, MADV_WIPEONFORK, MADV_KEEPONFORK, MADV_HUGEPAGE,
                       MADV_NOHUGEPAGE});
    program.always(marks_mappings, {SYS_mlock, SYS_mlock2, SYS_munlock, SYS_mlockall,
                                    SYS_munlockall, SYS_pkey_mprotect});

    if (memory.moves)
        program.if_at_least(moves_memory, SYS_mremap, 1, span_of_a_page_table);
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
