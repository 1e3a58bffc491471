// SPDX-License-Identifier: MIT
#include "job/trace/blocking_calls.hpp"

#include <fcntl.h>
#include <linux/futex.h>
#include <linux/io_uring.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <termios.h>
#include <climits>

namespace pecos::job {
namespace {

/// Linux moves no more than this in one call.
constexpr std::uint64_t most_in_a_call = 0x7ffff000;

std::optional<Nanoseconds> timespec_at(const Tracee& thread, std::uint64_t address) {
    return address == 0 ? std::nullopt : std::optional(to_duration(thread.read<timespec>(address)));
}

std::optional<Nanoseconds> milliseconds_in(std::uint64_t argument) {
    const auto count = static_cast<int>(argument);
    return count < 0 ? std::nullopt : std::optional<Nanoseconds>(std::chrono::milliseconds(count));
}

/// Nothing if it is no socket, or waits for ever.
std::optional<Nanoseconds> socket_timeout(const FileDescriptor& file, int option) {
    timeval limit{};
    socklen_t size = sizeof limit;
    if (::getsockopt(file.get(), SOL_SOCKET, option, &limit, &size) != 0 ||
        (limit.tv_sec == 0 && limit.tv_usec == 0))
        return std::nullopt;
    return to_duration(limit);
}

std::optional<CallTimeout> timeout_of_socket_call(const Tracee& thread, const Call& call,
                                                  int option, int error = EAGAIN) {
    const auto length = socket_timeout(thread.borrow(static_cast<int>(call.args[0])), option);
    return length ? std::optional(CallTimeout{length, -error}) : std::nullopt;
}

bool is_stream_socket(const FileDescriptor& file) {
    int type = 0;
    socklen_t size = sizeof type;
    return ::getsockopt(file.get(), SOL_SOCKET, SO_TYPE, &type, &size) == 0 && type == SOCK_STREAM;
}

/// /dev/zero, full, random and urandom.
bool is_endless_device(const struct stat& status) {
    const unsigned number = minor(status.st_rdev);
    return S_ISCHR(status.st_mode) && major(status.st_rdev) == 1 && number >= 5 && number <= 9;
}

/// The first stretch of a call's buffers that has not been moved.
std::optional<Range> next_stretch(const Tracee& thread, const Call& call, std::uint64_t done) {
    if (done >= most_in_a_call)
        return std::nullopt;
    const bool has_message = call.number == SYS_sendmsg || call.number == SYS_recvmsg;
    const int first = call.number == SYS_getrandom ? 0 : 1;
    std::vector<iovec> buffers{{reinterpret_cast<void*>(call.args[first]), call.args[first + 1]}};
    if (has_message || call.number == SYS_writev || call.number == SYS_readv) {
        iovec list = buffers[0];
        if (has_message) {
            const auto message = thread.read<msghdr>(call.args[1]);
            list = {message.msg_iov, message.msg_iovlen};
        }
        buffers.resize(std::min<std::size_t>(list.iov_len, IOV_MAX));
        thread.read(reinterpret_cast<std::uintptr_t>(list.iov_base),
                    std::as_writable_bytes(std::span(buffers)));
    }
    for (const iovec& buffer : buffers) {
        const auto start = reinterpret_cast<std::uintptr_t>(buffer.iov_base);
        if (done < buffer.iov_len)
            return Range{start + done, start + buffer.iov_len};
        done -= buffer.iov_len;
    }
    return std::nullopt;
}

std::uint64_t message_flags(const Call& call) {
    if (call.number == SYS_sendto || call.number == SYS_recvfrom || call.number == SYS_sendmmsg ||
        call.number == SYS_recvmmsg)
        return call.args[3];
    return call.number == SYS_sendmsg || call.number == SYS_recvmsg ? call.args[2] : 0;
}

/// The older call that does the same to whatever is not a stored file.
Call plainest_form_of(Call call) {
    constexpr std::uint64_t does_not_wait = RWF_NOWAIT;
    const bool is_plain = call.args[3] == UINT64_MAX && (call.args[5] & does_not_wait) == 0;
    if (call.number == SYS_pwritev2 && is_plain)
        call.number = SYS_writev;
    else if (call.number == SYS_preadv2 && is_plain)
        call.number = SYS_readv;
    return call;
}

bool is_blocking(const FileDescriptor& file) {
    return (::fcntl(file.get(), F_GETFL) & O_NONBLOCK) == 0;
}

/// The kernel has moved the offsets on, wherever they are.
std::optional<TransferRest> rest_of_copy(const Tracee& thread, Call call, std::uint64_t done) {
    const bool is_sendfile = call.number == SYS_sendfile;
    std::uint64_t& count = call.args[is_sendfile ? 3 : 4];
    count = std::min(count, most_in_a_call);
    if (count <= done)
        return std::nullopt;
    count -= done;
    // A pipe is given what fits, and no more.
    const FileDescriptor to = thread.borrow(static_cast<int>(call.args[is_sendfile ? 0 : 2]));
    const mode_t mode = to.status().st_mode;
    if (S_ISFIFO(mode) || (!S_ISREG(mode) && !is_blocking(to)))
        return std::nullopt;
    return TransferRest{call, socket_timeout(to, SO_SNDTIMEO)};
}

/// `done` counts messages.
std::optional<TransferRest> rest_of_messages(const Tracee& thread, Call call, std::uint64_t done) {
    const std::uint64_t count = std::min<std::uint64_t>(call.args[2] & UINT32_MAX, IOV_MAX);
    const bool receives = call.number == SYS_recvmmsg;
    const FileDescriptor socket = thread.borrow(static_cast<int>(call.args[0]));
    // On a stream, the last that was sent may lack its end.
    if (count <= done || !is_blocking(socket) ||
        (receives ? timespec_at(thread, call.args[4]) == Nanoseconds() : is_stream_socket(socket)))
        return std::nullopt;
    call.args[1] += done * sizeof(mmsghdr);
    call.args[2] = count - done;
    return TransferRest{call, socket_timeout(socket, receives ? SO_RCVTIMEO : SO_SNDTIMEO)};
}

/// How many bytes a read of a stream socket waits for, if it has room for them.
std::uint64_t least_to_receive(const FileDescriptor& socket, std::uint64_t flags) {
    int least = 1;
    socklen_t size = sizeof least;
    ::getsockopt(socket.get(), SOL_SOCKET, SO_RCVLOWAT, &least, &size);
    return (flags & MSG_WAITALL) != 0 ? most_in_a_call : least;
}

}  // namespace

std::optional<CallTimeout> timeout_of_fragile_call(const Tracee& thread, const Call& call) {
    switch (plainest_form_of(call).number) {
        case SYS_epoll_wait:
        case SYS_epoll_pwait:
            return CallTimeout{milliseconds_in(call.args[3])};
        case SYS_epoll_pwait2:
            return CallTimeout{timespec_at(thread, call.args[3])};
        case SYS_rt_sigtimedwait:
            return CallTimeout{timespec_at(thread, call.args[2]), -EAGAIN};
        case SYS_semop:
            return CallTimeout{};
        case SYS_semtimedop:
            return CallTimeout{timespec_at(thread, call.args[3]), -EAGAIN};
        case SYS_io_getevents:
            return CallTimeout{timespec_at(thread, call.args[4])};
        case SYS_io_uring_enter:
            if ((call.args[3] & IORING_ENTER_EXT_ARG) == 0)
                return CallTimeout{};
            return CallTimeout{
                timespec_at(thread, thread.read<io_uring_getevents_arg>(call.args[4]).ts), -ETIME};
        case SYS_read:
        case SYS_readv:
        case SYS_recvfrom:
        case SYS_recvmsg:
        case SYS_recvmmsg:
        case SYS_accept:
        case SYS_accept4:
            return timeout_of_socket_call(thread, call, SO_RCVTIMEO);
        case SYS_write:
        case SYS_writev:
        case SYS_sendto:
        case SYS_sendmsg:
        case SYS_sendmmsg:
        case SYS_sendfile:
            return timeout_of_socket_call(thread, call, SO_SNDTIMEO);
        case SYS_connect:
            return timeout_of_socket_call(thread, call, SO_SNDTIMEO, EINPROGRESS);
        default:
            return std::nullopt;
    }
}

std::optional<CallTimeout> timeout_of_terminal_read(const Tracee& thread, const Call& call) {
    termios modes{};
    if (call.number != SYS_read ||
        ::tcgetattr(thread.borrow(static_cast<int>(call.args[0])).get(), &modes) != 0 ||
        (modes.c_lflag & ICANON) != 0 || modes.c_cc[VMIN] != 0)
        return std::nullopt;
    return CallTimeout{std::chrono::milliseconds(100 * modes.c_cc[VTIME])};
}

SleepAddresses addresses_of_sleep(const Call& call) {
    if (call.number == SYS_nanosleep)
        return {call.args[0], call.args[1]};
    const auto clock = static_cast<clockid_t>(call.args[0]);
    const bool counts_cpu_time =
        clock < 0 || clock == CLOCK_PROCESS_CPUTIME_ID || clock == CLOCK_THREAD_CPUTIME_ID;
    if (call.number == SYS_clock_nanosleep && !counts_cpu_time &&
        (call.args[1] & TIMER_ABSTIME) == 0)
        return {call.args[2], call.args[3]};
    return {};
}

CallTimeout timeout_of_sleep(const Tracee& thread, const Call& call) {
    if (call.number == SYS_poll)
        return {milliseconds_in(call.args[2])};
    if (call.number == SYS_futex && (call.args[1] & FUTEX_CMD_MASK & UINT32_MAX) == FUTEX_WAIT)
        return {timespec_at(thread, call.args[3]), -ETIMEDOUT};
    const SleepAddresses sleep = addresses_of_sleep(call);
    return {timespec_at(thread, sleep.remainder != 0 ? sleep.remainder : sleep.request)};
}

std::optional<CountedTimeout> CountedTimeout::of(const Call& call) {
    if (call.number == SYS_ppoll && call.args[2] != 0)
        return CountedTimeout(call.args[2], 1);
    if ((call.number == SYS_select || call.number == SYS_pselect6) && call.args[4] != 0)
        return CountedTimeout(call.args[4], call.number == SYS_select ? 1000 : 1);
    return std::nullopt;
}

Nanoseconds CountedTimeout::read(const Tracee& thread) const {
    const auto left = thread.read<timespec>(address_);
    return to_duration(timespec{left.tv_sec, left.tv_nsec * unit_ns_});
}

void CountedTimeout::write(const Tracee& thread, Nanoseconds left) const {
    timespec time = to_timespec(left + Nanoseconds(unit_ns_ - 1));
    time.tv_nsec /= unit_ns_;
    thread.write_value(address_, time);
}

bool may_fall_short(const Call& call) {
    const std::uint64_t flags = message_flags(call);
    switch (plainest_form_of(call).number) {
        case SYS_read:
        case SYS_readv:
        case SYS_write:
        case SYS_writev:
        case SYS_getrandom:
        case SYS_sendfile:
        case SYS_copy_file_range:
            return true;
        case SYS_sendto:
        case SYS_sendmsg:
        case SYS_sendmmsg:
            return (flags & MSG_DONTWAIT) == 0;
        case SYS_recvmmsg:
            return (flags & (MSG_DONTWAIT | MSG_WAITFORONE | MSG_ERRQUEUE)) == 0;
        case SYS_recvfrom:
        case SYS_recvmsg:
            return (flags & (MSG_DONTWAIT | MSG_PEEK | MSG_OOB | MSG_ERRQUEUE)) == 0;
        default:
            return false;
    }
}

std::optional<TransferRest> rest_of_transfer(const Tracee& thread, const Call& made,
                                             std::uint64_t done) {
    const Call call = plainest_form_of(made);
    if (call.number == SYS_sendfile || call.number == SYS_copy_file_range)
        return rest_of_copy(thread, call, done);
    if (call.number == SYS_sendmmsg || call.number == SYS_recvmmsg)
        return rest_of_messages(thread, call, done);
    const std::optional<Range> rest = next_stretch(thread, call, done);
    if (!rest)
        return std::nullopt;
    if (call.number == SYS_getrandom)
        return TransferRest{{SYS_getrandom, {rest->start, rest->size(), call.args[2]}}, {}};

    const FileDescriptor file = thread.borrow(static_cast<int>(call.args[0]));
    const struct stat status = file.status();
    const auto go_on_with = [&](long number, std::uint64_t most, std::uint64_t flags, int option) {
        return TransferRest{
            {number, {call.args[0], rest->start, std::min(rest->size(), most), flags}},
            socket_timeout(file, option)};
    };
    const bool reads = call.number == SYS_read || call.number == SYS_readv ||
                       call.number == SYS_recvfrom || call.number == SYS_recvmsg;
    const std::uint64_t flags = message_flags(call);
    if (reads && is_endless_device(status))
        return go_on_with(SYS_read, most_in_a_call, 0, SO_RCVTIMEO);
    if (!is_blocking(file) || S_ISREG(status.st_mode) || S_ISBLK(status.st_mode) ||
        (S_ISSOCK(status.st_mode) ? !is_stream_socket(file) : reads))
        return std::nullopt;
    if (!reads)
        return go_on_with(S_ISSOCK(status.st_mode) ? SYS_sendto : SYS_write, most_in_a_call, flags,
                          SO_SNDTIMEO);
    const std::uint64_t least = least_to_receive(file, flags);
    return done < least ? std::optional(go_on_with(SYS_recvfrom, least - done, flags | MSG_WAITALL,
                                                   SO_RCVTIMEO))
                        : std::nullopt;
}

}  // namespace pecos::job
