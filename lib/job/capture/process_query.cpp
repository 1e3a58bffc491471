// SPDX-License-Identifier: MIT
#include "job/capture/process_query.hpp"

#include <asm/prctl.h>
#include <linux/membarrier.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

namespace pecos::job {
namespace {

constexpr int resource_count = 16;
/// Each fails unless the process has registered for it, with the command that is twice its number.
constexpr std::array barrier_commands{MEMBARRIER_CMD_PRIVATE_EXPEDITED,
                                      MEMBARRIER_CMD_PRIVATE_EXPEDITED_SYNC_CORE,
                                      MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ};

}  // namespace

ProcessQuery::ProcessQuery(Batch& batch, const KeyedText& status)
    : limits_(batch.room(resource_count * sizeof(rlimit))),
      subreaper_(batch.room(sizeof(int))),
      permitted_registers_(batch.room(sizeof(std::uint64_t))),
      heap_end_(batch.add(SYS_brk, 0)),
      dumpable_(batch.add(SYS_prctl, PR_GET_DUMPABLE)),
      huge_pages_off_(batch.add(SYS_prctl, PR_GET_THP_DISABLE)),
      first_barrier_(huge_pages_off_ + 1) {
    for (const int command : barrier_commands)
        batch.add(SYS_membarrier, command);
    batch.add(SYS_prctl, PR_GET_CHILD_SUBREAPER, subreaper_);
    batch.add(SYS_arch_prctl, ARCH_GET_XCOMP_PERM, permitted_registers_);
    for (int resource = 0; resource < resource_count; ++resource)
        batch.add(SYS_getrlimit, resource, limits_ + resource * sizeof(rlimit));

    // SIGCHLD's flags matter even without a handler.
    const std::uint64_t set =
        status.number("SigCgt", 16) | status.number("SigIgn", 16) | signal_bit(SIGCHLD);
    for (int signal = 1; signal < NSIG; ++signal) {
        if ((set & signal_bit(signal)) == 0)
            continue;
        actions_.emplace_back(signal, batch.room(sizeof(SignalAction::action)));
        batch.add(SYS_rt_sigaction, signal, 0, actions_.back().second, sizeof set);
    }
}

void ProcessQuery::store(const Batch& answered, ProcessState& process) const {
    constexpr std::size_t heap_end_in_layout = 5;
    process.layout[heap_end_in_layout] = answered.result(heap_end_);
    process.dumpable = answered.result(dumpable_) == 1;
    process.huge_pages_off = std::max<std::int64_t>(answered.result(huge_pages_off_), 0);
    process.subreaper = answered.get<int>(subreaper_) != 0;
    process.permitted_registers = answered.get<std::uint64_t>(permitted_registers_);
    for (std::size_t i = 0; i < barrier_commands.size(); ++i)
        process.memory_barriers |=
            answered.result(first_barrier_ + i) == 0 ? 2 * barrier_commands[i] : 0;

    const auto limits =
        answered.get<std::array<std::array<std::uint64_t, 2>, resource_count>>(limits_);
    process.limits.assign(limits.begin(), limits.end());

    process.actions.clear();
    for (const auto& [signal, address] : actions_)
        process.actions.push_back({signal, answered.get<decltype(SignalAction::action)>(address)});
}

}  // namespace pecos::job
