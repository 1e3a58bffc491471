// SPDX-License-Identifier: MIT
#pragma once

#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <chrono>
#include <csignal>
#include <deque>

#include "job/trace/procfs.hpp"
#include "job/trace/spinner.hpp"

namespace pecos::job {

using Clock = std::chrono::steady_clock;
using Nanoseconds = std::chrono::nanoseconds;
using Registers = user_regs_struct;

/// A system call's number and arguments.
struct Call {
    std::int64_t number = -1;
    std::array<std::uint64_t, 6> args{};

    static Call in(const Registers& registers);
    static Call in(const __ptrace_syscall_info& info);
    void put_arguments(Registers& registers) const;
};

constexpr std::uint64_t signal_bit(int signal) {
    return std::uint64_t{1} << (signal - 1);
}

Nanoseconds to_duration(const timespec& time);
Nanoseconds to_duration(const timeval& time);
timespec to_timespec(Nanoseconds time);
Nanoseconds read_clock(clockid_t clock);

/// One traced thread. What needs it to be stopped throws if it has been killed meanwhile.
class Tracee {
public:
    Tracee(pid_t tid, pid_t pid) : tid_(tid), pid_(pid) {}

    [[nodiscard]] pid_t tid() const { return tid_; }
    [[nodiscard]] pid_t pid() const { return pid_; }

    /// From now on it dies with us, and its children are traced too.
    void seize() const;
    /// These two do nothing to one that has been killed, whose death is then reported.
    void interrupt() const;
    void resume(__ptrace_request how = PTRACE_CONT, int signal = 0) const;

    long request(int request, std::uint64_t address, const void* data) const;
    [[nodiscard]] Registers registers() const;
    void set_registers(const Registers& registers) const;
    [[nodiscard]] std::uint64_t blocked_signals() const;
    void block_signals(std::uint64_t mask) const;
    [[nodiscard]] pid_t event_message() const;
    /// At a stop for a system call or for the filter.
    [[nodiscard]] __ptrace_syscall_info call_info() const;
    [[nodiscard]] bool catches(int signal) const;

    /// These reach memory whatever its protection.
    void read(std::uint64_t address, std::span<std::byte> bytes) const;
    void write(std::uint64_t address, std::span<const std::byte> bytes) const;
    /// Many ranges, into one buffer.
    void gather(std::span<const iovec> ranges, std::byte* buffer) const;

    template <typename T>
    [[nodiscard]] T read(std::uint64_t address) const {
        T value;
        read(address, std::as_writable_bytes(std::span(&value, 1)));
        return value;
    }
    template <typename T>
    void write_value(std::uint64_t address, const T& value) const {
        write(address, std::as_bytes(std::span(&value, 1)));
    }
    /// Up to PATH_MAX.
    [[nodiscard]] std::string read_string(std::uint64_t address) const;

    /// For borrow().
    [[nodiscard]] FileDescriptor open_handle() const;
    /// One that also works once the main thread has exited. Empty before Linux 6.9.
    [[nodiscard]] FileDescriptor open_thread_handle() const;
    /// The same open file as its descriptor `number`.
    [[nodiscard]] static FileDescriptor borrow(const FileDescriptor& handle, int number);
    [[nodiscard]] FileDescriptor borrow(int number) const { return borrow(open_handle(), number); }

private:
    pid_t tid_, pid_;
};

/// The wait statuses of all children and tracees. SIGCHLD must be blocked.
class Waiter {
public:
    struct Event {
        pid_t tid;
        int status;

        [[nodiscard]] bool is_death() const;
        [[nodiscard]] int ptrace_event() const { return status >> 16; }
        [[nodiscard]] int signal() const { return (status >> 8) & 0xff; }
        [[nodiscard]] bool is_call_stop() const { return signal() == (SIGTRAP | 0x80); }
    };

    /// Nothing if none comes in time.
    std::optional<Event> next(Nanoseconds timeout = {});
    /// Keeps those of others for next().
    Event next_of(pid_t tid);
    /// Throws if it dies, and keeps that for next() too.
    Event next_stop_of(pid_t tid);
    /// For next() to give again.
    void put_back(Event event) { kept_.push_back(event); }
    /// Whether next() may have an event that no SIGCHLD will announce.
    [[nodiscard]] bool may_have_more() const { return !is_drained_ || !kept_.empty(); }

private:
    /// One that has come, or comes in a moment if `is_expected`.
    std::optional<Event> poll(bool is_expected);

    Spinner spinner_;
    bool is_drained_ = false;
    std::deque<Event> kept_;
};

}  // namespace pecos::job
