// SPDX-License-Identifier: MIT
// What the tracer does with a call that a filter has reported.
#include <linux/audit.h>
#include <linux/close_range.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "job/trace/tracer.hpp"

namespace pecos::job {
namespace {

void note_move(Lineage& lineage, Range destination) {
    constexpr std::size_t most_kept_apart = 1024;
    std::uint64_t& end = lineage.moved_to[destination.start];
    end = std::max(end, destination.end);
    if (lineage.moved_to.size() > most_kept_apart)
        lineage.moved_to = {{everything.start, everything.end}};
}

std::optional<std::pair<dev_t, ino_t>> file_called_on(const Tracee& thread, const Call& call) {
    struct stat file {};
    const std::string link =
        proc_path(thread.tid(), fmt::format("fd/{}", static_cast<int>(call.args[0])));
    return ::stat(link.c_str(), &file) == 0 ? std::optional(std::pair(file.st_dev, file.st_ino))
                                            : std::nullopt;
}

}  // namespace

void Tracer::on_reported_call(Task& task) {
    const __ptrace_syscall_info info = task.thread.call_info();
    const Call call = Call::in(info);
    // It has been passed over at its entry.
    if (call.number == -1)
        return go_on(task);
    if (info.arch != AUDIT_ARCH_X86_64) {
        if (std::string& taint = processes_.at(task.thread.pid()).taint; taint.empty()) {
            taint = "made a 32-bit system call";
            hooks_.on_file_gap("it made a 32-bit system call");
        }
        return go_on(task);
    }
    CallRules::Verdict verdict = rules_.judge(call);
    if (static_cast<Reporter>(info.seccomp.ret_data) == Reporter::watch)
        verdict.heed |= heed_files;
    // With sequels it has been heard at its entry already.
    const bool has_run = task.sequels.empty() && hear_call(task, call, verdict);
    go_on(task, 0, has_run && task.wait.is_watching() && task.wait.at_syscall_stop(task.thread));
}

bool Tracer::hear_call(Task& task, const Call& call, const CallRules::Verdict& verdict) {
    PendingCall pending(waiter_, task.thread, call);
    file_calls_ += (verdict.heed & (heed_files | heed_kinds)) != 0;
    follow_stop(pending, verdict);
    follow_memory(pending, verdict.heed);
    try {
        hooks_.before_call(pending);
        if ((verdict.heed & heed_sleep) != 0)
            task.wait.before_sleep(task.thread, call);
    } catch (const Error&) {
        // It has an argument that the kernel will reject, or has been killed.
    }
    if ((verdict.heed & heed_files) != 0 && !pending.is_settled())
        hooks_.before_file_call(pending);
    if (!pending.is_dropped_)
        task.sequels = std::move(pending.sequels_);
    if (pending.has_run())
        run_sequels(task, pending.run());
    return pending.has_run();
}

void Tracer::run_sequels(Task& task, std::int64_t result) {
    for (const Sequel& sequel : std::exchange(task.sequels, {})) {
        try {
            sequel(result);
        } catch (const Error&) {
            // It has been killed, or another thread has taken away what the call was about.
        }
    }
}

void Tracer::follow_stop(PendingCall& pending, const CallRules::Verdict& verdict) {
    const Call& call = pending.call;
    if (call.number == SYS_close_range && (call.args[2] & CLOSE_RANGE_UNSHARE) != 0 &&
        status_of(pending.thread.tid()).number("Threads") > 1)
        stop_cuts(pending.thread, call, Leaves::stop_until_exec,
                  "given a thread descriptors of its own");
    if (verdict.leaves == Leaves::gap_in_files)
        return hooks_.on_file_gap("it has " + verdict.reason);
    if (verdict.leaves <= Leaves::stop_while_held)
        return;
    pending.then([this, thread = pending.thread, call, verdict](std::int64_t result) {
        if (result < 0)
            return;
        stop_cuts(thread, call, verdict.leaves, verdict.reason);
        const long number = call.number;
        has_own_mounts_ |= number == SYS_mount || number == SYS_umount2 ||
                           number == SYS_move_mount || number == SYS_pivot_root;
        processes_.at(thread.pid()).has_own_view |=
            number == SYS_chroot || number == SYS_setns ||
            (number == SYS_unshare && (call.args[0] & (CLONE_NEWNS | CLONE_NEWUSER)) != 0);
    });
}

void Tracer::stop_cuts(const Tracee& thread, const Call& call, Leaves scope,
                       const std::string& reason) {
    Lineage& lineage = processes_.at(thread.pid());
    const auto file =
        scope == Leaves::stop_while_file_is_open ? file_called_on(thread, call) : std::nullopt;
    std::string& taint = file                                ? tainted_files_[*file]
                         : scope == Leaves::stop_for_the_job ? taint_
                         : scope == Leaves::stop_until_exec  ? lineage.taint_until_exec
                                                             : lineage.taint;
    if (taint.empty())
        taint = reason;
}

void Tracer::follow_memory(PendingCall& pending, std::uint32_t heed) {
    const Call call = pending.call;
    Lineage& lineage = processes_.at(pending.thread.pid());
    const Range given = pages_around(span_from(call.args[0], call.args[1]));
    const bool remaps = call.number == SYS_mremap;
    lineage.markings += (heed & heed_marks) != 0;
    if (remaps && !lineage.guarded.within(given).empty())
        lineage.guarded.add(everything);
    changes_of_sharing_ +=
        !lineage.shared.empty() &&
        (call.number == SYS_shmat || call.number == SYS_remap_file_pages ||
         (call.number == SYS_madvise && call.args[2] == MADV_REMOVE) ||
         (remaps && !lineage.shared.within({given.start, given.start + 1}).empty()));
    const bool is_unreserved =
        (heed & heed_no_reserve) != 0 || (remaps && !lineage.unreserved.within(given).empty());
    if (!is_unreserved && (heed & (heed_move | heed_placement | heed_guards)) == 0)
        return;

    pending.then([=, this, thread = pending.thread, &lineage](std::int64_t result) {
        if ((heed & heed_guards) != 0 && result != -EINVAL)
            lineage.guarded.add(call.number == SYS_madvise ? given : everything);
        if (result < 0)
            return;
        const Range made = pages_around(span_from(result, call.args[remaps ? 2 : 1]));
        if (is_unreserved)
            lineage.unreserved.add(made);
        if ((heed & heed_move) != 0 && made.start != given.start)
            note_move(lineage, made);
        if ((heed & heed_placement) != 0 &&
            (call.args[3] & (MAP_TYPE | MAP_HUGETLB)) == MAP_PRIVATE)
            hooks_.on_memory_placed(thread, made);
    });
}

}  // namespace pecos::job
