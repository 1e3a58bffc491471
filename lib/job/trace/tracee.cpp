// SPDX-License-Identifier: MIT
#include "job/trace/tracee.hpp"

#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
#include <climits>

namespace pecos::job {

Call Call::in(const Registers& r) {
    return {static_cast<std::int64_t>(r.orig_rax), {r.rdi, r.rsi, r.rdx, r.r10, r.r8, r.r9}};
}

Call Call::in(const __ptrace_syscall_info& info) {
    // A stop for the filter has them in the same place.
    Call call{static_cast<std::int64_t>(info.entry.nr)};
    std::ranges::copy(info.entry.args, call.args.begin());
    return call;
}

void Call::put_arguments(Registers& r) const {
    std::tie(r.rdi, r.rsi, r.rdx, r.r10, r.r8, r.r9) = std::tuple_cat(args);
}

Nanoseconds to_duration(const timeval& time) {
    return to_duration(timespec{time.tv_sec, time.tv_usec * 1000});
}

Nanoseconds to_duration(const timespec& time) {
    // Programs say "for ever" with numbers that would overflow.
    constexpr std::chrono::seconds century{100LL * 365 * 24 * 3600};
    return std::min(std::chrono::seconds(time.tv_sec), century) + Nanoseconds(time.tv_nsec);
}

timespec to_timespec(Nanoseconds time) {
    return {time.count() / 1'000'000'000, time.count() % 1'000'000'000};
}

Nanoseconds read_clock(clockid_t clock) {
    timespec now{};
    ::clock_gettime(clock, &now);
    return to_duration(now);
}

void Tracee::seize() const {
    constexpr std::uintptr_t options = PTRACE_O_EXITKILL | PTRACE_O_TRACECLONE |
                                       PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                                       PTRACE_O_TRACEVFORKDONE | PTRACE_O_TRACEEXEC |
                                       PTRACE_O_TRACESECCOMP | PTRACE_O_TRACESYSGOOD;
    checked(::ptrace(PTRACE_SEIZE, tid_, 0L, options), "trace the job (see: pecos doctor)");
}

void Tracee::interrupt() const {
    ::ptrace(PTRACE_INTERRUPT, tid_, 0L, 0L);
}

void Tracee::resume(__ptrace_request how, int signal) const {
    ::ptrace(how, tid_, 0L, static_cast<long>(signal));
}

long Tracee::request(int request, std::uint64_t address, const void* data) const {
    return checked(::syscall(SYS_ptrace, request, tid_, address, data), "reach a thread");
}

Registers Tracee::registers() const {
    Registers registers{};
    request(PTRACE_GETREGS, 0, &registers);
    return registers;
}

void Tracee::set_registers(const Registers& registers) const {
    request(PTRACE_SETREGS, 0, &registers);
}

std::uint64_t Tracee::blocked_signals() const {
    std::uint64_t mask = 0;
    request(PTRACE_GETSIGMASK, sizeof mask, &mask);
    return mask;
}

void Tracee::block_signals(std::uint64_t mask) const {
    request(PTRACE_SETSIGMASK, sizeof mask, &mask);
}

pid_t Tracee::event_message() const {
    unsigned long message = 0;
    request(PTRACE_GETEVENTMSG, 0, &message);
    return static_cast<pid_t>(message);
}

__ptrace_syscall_info Tracee::call_info() const {
    __ptrace_syscall_info info{};
    request(PTRACE_GET_SYSCALL_INFO, sizeof info, &info);
    return info;
}

bool Tracee::catches(int signal) const {
    return (status_of(tid_).number("SigCgt", 16) & signal_bit(signal)) != 0;
}

void Tracee::read(std::uint64_t address, std::span<std::byte> bytes) const {
    const iovec local{bytes.data(), bytes.size()};
    const iovec remote{reinterpret_cast<void*>(address), bytes.size()};
    if (::process_vm_readv(tid_, &local, 1, &remote, 1, 0) != std::ssize(bytes))
        FileDescriptor::open(proc_path(tid_, "mem"), O_RDONLY).read_at(address, bytes);
}

void Tracee::write(std::uint64_t address, std::span<const std::byte> bytes) const {
    const iovec local{const_cast<std::byte*>(bytes.data()), bytes.size()};
    const iovec remote{reinterpret_cast<void*>(address), bytes.size()};
    if (::process_vm_writev(tid_, &local, 1, &remote, 1, 0) != std::ssize(bytes))
        FileDescriptor::open(proc_path(tid_, "mem"), O_RDWR).write_at(address, bytes);
}

void Tracee::gather(std::span<const iovec> ranges, std::byte* buffer) const {
    while (!ranges.empty()) {
        const auto some = ranges.first(std::min<std::size_t>(ranges.size(), IOV_MAX));
        iovec local{buffer, 0};
        for (const iovec& range : some)
            local.iov_len += range.iov_len;
        std::size_t done =
            std::max<ssize_t>(::process_vm_readv(tid_, &local, 1, some.data(), some.size(), 0), 0);
        // The range at which it gave up, if any, is read the slow way.
        for (const iovec& range : some) {
            const bool whole = done >= range.iov_len;
            if (!whole)
                read(reinterpret_cast<std::uintptr_t>(range.iov_base), {buffer, range.iov_len});
            buffer += range.iov_len;
            ranges = ranges.subspan(1);
            if (!whole)
                break;
            done -= range.iov_len;
        }
    }
}

std::string Tracee::read_string(std::uint64_t address) const {
    std::string text;
    while (text.size() < PATH_MAX && text.find('\0') == std::string::npos) {
        const std::size_t have = text.size();
        text.resize(have + std::min<std::size_t>(256, page_size - (address + have) % page_size));
        read(address + have, std::as_writable_bytes(std::span(text).subspan(have)));
    }
    return text.substr(0, text.find('\0'));
}

FileDescriptor Tracee::open_thread_handle() const {
    constexpr int pidfd_thread = O_EXCL;
    const int handle = static_cast<int>(::syscall(SYS_pidfd_open, tid_, pidfd_thread));
    return handle < 0 ? FileDescriptor() : FileDescriptor(handle, "a thread of the job");
}

FileDescriptor Tracee::open_handle() const {
    if (FileDescriptor own = tid_ == pid_ ? FileDescriptor() : open_thread_handle())
        return own;
    return {static_cast<int>(::syscall(SYS_pidfd_open, pid_, 0)), "a process of the job"};
}

FileDescriptor Tracee::borrow(const FileDescriptor& handle, int number) {
    return {static_cast<int>(::syscall(SYS_pidfd_getfd, handle.get(), number, 0)), "a job's file"};
}

bool Waiter::Event::is_death() const {
    return !WIFSTOPPED(status);
}

std::optional<Waiter::Event> Waiter::poll(bool is_expected) {
    Event event{};
    const auto has_come = [&] {
        return (event.tid = ::waitpid(-1, &event.status, __WALL | WNOHANG)) > 0;
    };
    is_drained_ = !has_come() && !(is_expected && spinner_.spin_until(has_come));
    return is_drained_ ? std::nullopt : std::optional(event);
}

std::optional<Waiter::Event> Waiter::next(Nanoseconds timeout) {
    if (!kept_.empty()) {
        const Event event = kept_.front();
        kept_.pop_front();
        return event;
    }
    sigset_t child;
    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    const timespec wait = to_timespec(timeout);
    const bool may_wait = timeout > Nanoseconds();
    std::optional<Event> event = poll(may_wait);
    while (!event && may_wait && ::sigtimedwait(&child, nullptr, &wait) > 0)
        event = poll(false);
    return event;
}

Waiter::Event Waiter::next_of(pid_t tid) {
    Event event{};
    if (const auto kept = std::ranges::find(kept_, tid, &Event::tid); kept != kept_.end()) {
        event = *kept;
        kept_.erase(kept);
        return event;
    }
    // For any, since a main thread's death is reported only once its other threads' have been.
    for (;; kept_.push_back(event)) {
        if (const std::optional<Event> soon = poll(true))
            event = *soon;
        else
            event.tid = checked(TEMP_FAILURE_RETRY(::waitpid(-1, &event.status, __WALL)),
                                "wait for the job");
        if (event.tid == tid)
            return event;
    }
}

Waiter::Event Waiter::next_stop_of(pid_t tid) {
    const Event event = next_of(tid);
    if (!event.is_death())
        return event;
    kept_.push_back(event);
    postpone("a process of the job was killed");
}

}  // namespace pecos::job
