// SPDX-License-Identifier: MIT
#include "job/restore/puppet.hpp"

#include <linux/sched.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <thread>

namespace pecos::job {

std::int64_t Puppet::require(std::int64_t result, std::string_view action) {
    if (result < 0)
        throw system_error(static_cast<int>(-result), fmt::format("cannot {}", action));
    return result;
}

std::pair<std::int64_t, pid_t> Puppet::run(std::size_t call) {
    Batch batch = std::exchange(batch_, Batch(stub_.data()));
    stub_.start(thread_, batch);
    const pid_t child = stub_.finish(*waiter_, thread_, batch).child;
    return {batch.result(call), child};
}

Puppet Puppet::spawn(std::uint64_t flags, int id, int exit_signal) {
    clone_args request{};
    request.flags = flags;
    request.exit_signal = (flags & (CLONE_THREAD | CLONE_PARENT)) != 0 ? 0 : exit_signal;
    request.set_tid = put_value(id);
    request.set_tid_size = 1;
    const auto [result, child] = run(batch_.add(SYS_clone3, put_value(request), sizeof request));
    require(result, fmt::format("make process {}", id));
    waiter_->next_stop_of(child);
    return {*waiter_, {child, (flags & CLONE_THREAD) != 0 ? thread_.pid() : child}, stub_};
}

void Puppet::exit_as(int id, int wait_status) {
    if (WIFSIGNALED(wait_status)) {
        const std::uint64_t only_it = signal_bit(std::min(WTERMSIG(wait_status), NSIG - 1));
        post(SYS_prctl, PR_SET_DUMPABLE, 0);
        post(SYS_rt_sigprocmask, SIG_UNBLOCK, put_value(only_it), 0, sizeof only_it);
        post(SYS_kill, id, WTERMSIG(wait_status));
    }
    post(SYS_exit_group, WEXITSTATUS(wait_status));
    stub_.start(thread_, batch_);
    for (Waiter::Event event{}; !(event = waiter_->next_of(thread_.tid())).is_death();)
        thread_.resume(PTRACE_CONT, event.ptrace_event() == 0 ? event.signal() : 0);
}

void Puppet::exit_thread() {
    post(SYS_exit, 0);
    stub_.start(thread_, batch_);
    // Nothing reports it.
    while (!TaskStat::read(thread_.tid()).is_zombie())
        std::this_thread::sleep_for(std::chrono::microseconds(200));
}

void Puppet::load_tiles(const std::string& xsave_area) {
    Batch batch(stub_.data());
    batch.put(xsave_area);
    stub_.start_loading_tiles(thread_, batch);
    stub_.finish(*waiter_, thread_, batch);
}

}  // namespace pecos::job
