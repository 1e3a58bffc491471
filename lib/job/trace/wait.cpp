// SPDX-License-Identifier: MIT
#include "job/trace/wait.hpp"

#include <sys/syscall.h>

namespace pecos::job {
namespace {

constexpr std::uint64_t syscall_length = 2;
constexpr std::uint64_t not_in_a_call = ~std::uint64_t{0};

std::int64_t result_in(const Registers& registers) {
    return static_cast<std::int64_t>(registers.rax);
}

bool means_interrupted(std::int64_t result) {
    return result == -EINTR ||
           (result <= restart_unless_forbidden && result >= restart_from_kernel_state);
}

Nanoseconds time_until(Clock::time_point deadline) {
    return std::max<Nanoseconds>(deadline - Clock::now(), Nanoseconds(1));
}

}  // namespace

void Wait::before_sleep(const Tracee& thread, const Call& call) {
    if (const std::uint64_t address = addresses_of_sleep(call).request; address != 0)
        sleep_request_.emplace(address, thread.read<timespec>(address));
}

void Wait::begin_timed(const CallTimeout& timeout, bool watched) {
    timed_ = {Call::in(registers_), registers_.rip, registers_.rsp, {}, timeout.result, watched};
    if (timeout.length)
        timed_->deadline = Clock::now() + *timeout.length;
}

bool Wait::is_about_to_restart() const {
    return registers_.orig_rax == not_in_a_call && registers_.rsp == timed_->stack &&
           registers_.rip == timed_->address - syscall_length &&
           (timed_->watched || registers_.rax == SYS_restart_syscall);
}

void Wait::write_remainder(const Tracee& thread, const timespec& value) const {
    if (const std::uint64_t address = addresses_of_sleep(timed_->call).remainder; address != 0)
        thread.write_value(address, value);
}

void Wait::note_sleep(const Tracee& thread) {
    const Call call = Call::in(registers_);
    const bool at_same_place =
        timed_ && timed_->address == registers_.rip && timed_->stack == registers_.rsp;
    if (call.number == SYS_restart_syscall) {
        // Something that we did not see, such as a freezer, may have interrupted it first.
        if (!at_same_place)
            return timed_.reset();
    } else {
        const SleepAddresses sleep = addresses_of_sleep(call);
        // If the remainder is still as we left it, the thread has not run since its last stop.
        if (at_same_place && sleep.remainder != 0 &&
            bytes_of(thread.read<timespec>(sleep.remainder)) == bytes_of(timed_->untouched))
            return;
        begin_timed(timeout_of_sleep(thread, call), false);
        if (sleep.remainder == sleep.request && sleep_request_ &&
            sleep_request_->first == sleep.request)
            timed_->untouched = sleep_request_->second;
    }
    write_remainder(thread, timed_->untouched);
}

void Wait::at_stop(const Tracee& thread) {
    phase_ = Phase::unwatched;
    if (std::exchange(transferring_, false))
        return thread.set_registers(registers_);
    registers_ = thread.registers();
    if (timed_ && (timed_->watched || is_about_to_restart()))
        return;

    const Call call = Call::in(registers_);
    const std::int64_t result = call.number < 0 ? 0 : result_in(registers_);
    if (result == restart_from_kernel_state)
        return note_sleep(thread);
    timed_.reset();

    std::optional<CallTimeout> timeout;
    if (result == restart_unless_forbidden) {
        timeout = timeout_of_terminal_read(thread, call);
    } else if (result == -EINTR && (timeout = timeout_of_fragile_call(thread, call))) {
        registers_.rax = restart_unless_handled;
        thread.set_registers(registers_);
    }
    if (timeout && timeout->length)
        begin_timed(*timeout, true);
}

void Wait::before_resume(const Tracee& thread, int signal) {
    const Call call = Call::in(registers_);
    const bool may_go_on = result_in(registers_) > 0 && may_fall_short(call) &&
                           std::exchange(final_count_, {}) != registers_.rax;
    const auto rest = may_go_on ? rest_of_transfer(thread, call, registers_.rax) : std::nullopt;
    if (!rest)
        transfer_deadline_.reset();
    if (!timed_ && !rest)
        return;

    if (signal != 0 && thread.catches(signal)) {
        if (timed_ && timed_->deadline && call.number >= 0)
            write_remainder(thread, to_timespec(time_until(*timed_->deadline)));
        timed_.reset();
        transfer_deadline_.reset();
        return;
    }
    if (rest) {
        Registers next = registers_;
        rest->call.put_arguments(next);
        next.rax = rest->call.number;
        next.orig_rax = not_in_a_call;
        next.rip -= syscall_length;
        thread.set_registers(next);
        transferring_ = true;
        if (rest->timeout && !transfer_deadline_)
            transfer_deadline_ = Clock::now() + *rest->timeout;
    }
    if (rest || timed_->watched)
        phase_ = Phase::before_entry;
}

bool Wait::at_syscall_stop(const Tracee& thread) {
    nudged_ = false;
    if (phase_ == Phase::before_entry) {
        phase_ = Phase::inside;
        return false;
    }
    phase_ = Phase::unwatched;
    const Registers registers = thread.registers();
    return transferring_ ? leave_transfer(thread, result_in(registers))
                         : leave_timed_call(thread, registers);
}

bool Wait::leave_timed_call(const Tracee& thread, Registers registers) {
    const std::int64_t result = result_in(registers);
    if (!means_interrupted(result)) {
        timed_.reset();
        return false;
    }
    write_remainder(thread, timed_->untouched);
    const bool expired = Clock::now() >= *timed_->deadline;
    if (expired)
        registers.rax = std::exchange(timed_, {})->result;
    else if (result != restart_unless_forbidden)
        registers.rax = restart_unless_handled;
    thread.set_registers(registers);
    return !expired;
}

bool Wait::leave_transfer(const Tracee& thread, std::int64_t result) {
    transferring_ = false;
    registers_.rax += std::max<std::int64_t>(result, 0);
    thread.set_registers(registers_);
    const bool expired = transfer_deadline_ && Clock::now() >= *transfer_deadline_;
    if (expired || (result <= 0 && !means_interrupted(result)))
        final_count_ = registers_.rax;
    return true;
}

std::optional<Clock::time_point> Wait::deadline() const {
    if (phase_ != Phase::inside || nudged_)
        return std::nullopt;
    return transferring_ ? transfer_deadline_ : timed_->deadline;
}

Wait::Snapshot Wait::snapshot(const Tracee& thread) const {
    Snapshot taken{registers_, {}, {}};
    Registers& registers = taken.registers;
    const Call call = Call::in(registers);
    if (timed_) {
        if (result_in(registers) != restart_unless_forbidden)
            registers.rax = restart_unless_handled;
        registers.orig_rax = timed_->call.number;
        registers.rip = timed_->address;
        if (timed_->deadline)
            taken.timeout = {time_until(*timed_->deadline).count()};
    } else if (call.number >= 0 && result_in(registers) == restart_from_kernel_state) {
        // We never saw which call it is; every such call may fail this way.
        registers.rax = -EINTR;
    } else if (const auto counted = CountedTimeout::of(call);
               counted && result_in(registers) == restart_unless_handled) {
        taken.timeout = {std::max<std::int64_t>(counted->read(thread).count(), 1)};
        taken.mirror = counted->bytes();
    }
    return taken;
}

void Wait::adopt(const Tracee& thread, Countdown timeout) {
    registers_ = thread.registers();
    if (timeout.ns == 0)
        return;
    const Call call = Call::in(registers_);
    if (const auto counted = CountedTimeout::of(call))
        return counted->write(thread, Nanoseconds(timeout.ns));

    const auto fragile = timeout_of_fragile_call(thread, call);
    begin_timed({Nanoseconds(timeout.ns), fragile.value_or(timeout_of_sleep(thread, call)).result},
                true);
    if (const std::uint64_t address = addresses_of_sleep(call).remainder; address != 0)
        timed_->untouched = thread.read<timespec>(address);
}

}  // namespace pecos::job
