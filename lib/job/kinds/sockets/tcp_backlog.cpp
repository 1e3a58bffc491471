// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/tcp_backlog.hpp"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <thread>

#include "job/kinds/sockets/queries.hpp"

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

constexpr int step_of_growth = 128 * KiB;

/// The kernel's tcp_info, which goes on beyond the C library's.
struct TcpCounts {
    std::array<char, 120> earlier;
    std::uint64_t bytes_acked, bytes_received;
};

TcpCounts counts_of(const FileDescriptor& socket) {
    return from_bytes<TcpCounts>(socket_option(socket, SOL_TCP, TCP_INFO));
}

/// A counter and a queue, read with no segment in between.
std::uint64_t position_of(const FileDescriptor& socket, std::uint64_t TcpCounts::*counter,
                          unsigned long queue, int sign) {
    for (;;) {
        const std::uint64_t before = counts_of(socket).*counter;
        const std::int64_t queued = queued_bytes(socket, queue);
        if (counts_of(socket).*counter == before)
            return before + sign * queued;
    }
}
std::uint64_t bytes_written_to(const FileDescriptor& socket) {
    return position_of(socket, &TcpCounts::bytes_acked, SIOCOUTQ, 1);
}
std::uint64_t bytes_read_from(const FileDescriptor& socket) {
    return position_of(socket, &TcpCounts::bytes_received, SIOCINQ, -1);
}

/// What anyone can have a receive buffer hold.
int most_to_receive() {
    static const int most = static_cast<int>(
        to_number(split_words(read_whole("/proc/sys/net/ipv4/tcp_rmem")).at(2)) / 2);
    return most;
}

/// Sets an option for as long as it lives.
class PassingOption {
public:
    PassingOption(const FileDescriptor& socket, int level, int name, int value)
        : socket_(socket),
          level_(level),
          name_(name),
          usual_(from_bytes<int>(socket_option(socket, level, name))) {
        set_number(socket, name, value, level);
    }
    PassingOption(const PassingOption&) = delete;
    ~PassingOption() { set_number(socket_, name_, usual_, level_); }

private:
    const FileDescriptor& socket_;
    int level_, name_, usual_;
};

/// SO_RCVBUF is limited to far less than this way.
void make_room_for(const FileDescriptor& receiver, int bytes) {
    const PassingOption unlocked(receiver, SOL_SOCKET, SO_BUF_LOCK, 0);
    const PassingOption low_water(receiver, SOL_SOCKET, SO_RCVLOWAT, bytes);
}

/// Has the receiver acknowledge what it has, and tell of its room.
void prompt(const FileDescriptor& receiver) {
    constexpr int at_once_and_only_now = 2;
    const PassingOption from_the_start(receiver, SOL_SOCKET, SO_PEEK_OFF, -1);
    if (char byte = 0; queued_bytes(receiver, SIOCINQ) != 0)
        ::recv(receiver.get(), &byte, 1, MSG_PEEK | MSG_DONTWAIT);
    set_number(receiver, TCP_QUICKACK, at_once_and_only_now, SOL_TCP);
}

bool prompt_until(const FileDescriptor& receiver, Nanoseconds patience,
                  const std::function<bool()>& is_done) {
    for (const Clock::time_point end = Clock::now() + patience; prompt(receiver), !is_done();
         std::this_thread::sleep_for(50us)) {
        if (Clock::now() > end)
            return false;
    }
    return true;
}

/// While no more fits anyway. It is locked, since reading fast would make it grow.
void hold_buffer_down(const FileDescriptor& receiver) {
    constexpr int receive_lock = 2;
    if (const int standing = most_to_receive() / 3;
        number_option(receiver, SO_RCVBUF) > 2 * standing) {
        set_number(receiver, SO_RCVBUF, standing / 2);
        make_room_for(receiver, standing);
    }
    set_number(receiver, SO_BUF_LOCK, number_option(receiver, SO_BUF_LOCK) | receive_lock);
}

/// Once begun it must go on to the end, which on loopback always comes.
std::string drain(const FileDescriptor& sender, const FileDescriptor& receiver) {
    std::string bytes;
    for (bool is_last = false; !is_last;) {
        is_last = queued_bytes(sender, SIOCOUTQ) == 0 || has_event(sender, POLLHUP);
        const std::size_t have = bytes.size(), waiting = queued_bytes(receiver, SIOCINQ);
        bytes.resize(have + waiting);
        bytes.resize(have + (waiting == 0 ? 0
                                          : std::max<ssize_t>(::recv(receiver.get(), &bytes[have],
                                                                     waiting, MSG_DONTWAIT),
                                                              0)));
        if (waiting == 0 && !is_last)
            prompt_until(receiver, 1ms, [&] {
                return queued_bytes(sender, SIOCOUTQ) == 0 || queued_bytes(receiver, SIOCINQ) != 0;
            });
    }
    return bytes;
}

}  // namespace

bool has_nothing_on_its_way(const FileDescriptor& one, const FileDescriptor& other) {
    // The queues come first, so that an acknowledgement in between makes the sum too high.
    std::uint64_t missing = queued_bytes(one, SIOCOUTQ) + queued_bytes(other, SIOCOUTQ);
    if (missing == 0)
        return true;
    // Bytes that wait only for a delayed acknowledgement have arrived.
    for (const FileDescriptor* end : {&one, &other}) {
        const TcpCounts counts = counts_of(*end);
        missing += counts.bytes_acked - counts.bytes_received;
    }
    // The end that connected counts its SYN as acknowledged, and no end counts one as received.
    return missing == 1;
}

bool let_the_rest_arrive(const FileDescriptor& receiver, const std::function<bool()>& has_arrived) {
    make_room_for(receiver, most_to_receive());
    return prompt_until(receiver, 5ms, has_arrived);
}

void send_whole(const FileDescriptor& sender, const FileDescriptor& receiver,
                std::string_view bytes) {
    const PassingOption unhurried(sender, SOL_TCP, TCP_NODELAY, 1),
        unlimited(sender, SOL_TCP, TCP_NOTSENT_LOWAT, INT32_MAX);
    const std::size_t size = bytes.size();
    int room = 0;
    for (Clock::time_point progress = Clock::now(); !bytes.empty();) {
        if (const ssize_t sent =
                ::send(sender.get(), bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
            sent > 0) {
            bytes.remove_prefix(sent);
            progress = Clock::now();
        } else if (errno != EAGAIN || Clock::now() > progress + 30s) {
            fail(ErrorKind::failed,
                 "a TCP connection here cannot hold the {} bytes that were on their way", size);
        } else {
            room = std::min<std::int64_t>(
                std::max<std::int64_t>(room, queued_bytes(receiver, SIOCINQ) +
                                                 std::min<std::size_t>(bytes.size(), INT32_MAX)) +
                    step_of_growth,
                most_to_receive());
            make_room_for(receiver, room);
            const int queued = queued_bytes(sender, SIOCOUTQ);
            prompt_until(receiver, 1ms, [&] { return queued_bytes(sender, SIOCOUTQ) < queued; });
        }
    }
}

std::optional<std::string> TcpBacklog::collect(const FileDescriptor& sender,
                                               const FileDescriptor& receiver, bool sends_no_more) {
    const auto has_arrived = [&] { return queued_bytes(sender, SIOCOUTQ) == 0; };
    if (!bytes_.empty() && bytes_written_to(sender) == written_ + (sends_no_more ? 1 : 0)) {
        const std::uint64_t taken = bytes_read_from(receiver) - read_;
        if (!has_arrived() && taken <= bytes_.size())
            return bytes_.substr(taken);
    }
    bytes_.clear();
    prompt_until(receiver, 2ms, [&] {
        return queued_bytes(sender, SIOCOUTQ) == queued_bytes(sender, SIOCOUTQNSD);
    });
    if (has_arrived() || (sends_no_more && let_the_rest_arrive(receiver, has_arrived)))
        return std::nullopt;
    if (!sends_no_more)
        hold_buffer_down(receiver);
    if (sends_no_more || queued_bytes(sender, SIOCOUTQNSD) == 0 ||
        queued_bytes(receiver, SIOCINQ) > most_to_receive() / 4 * 3 ||
        has_event(receiver, POLLPRI | POLLERR | POLLRDHUP))
        postpone("a TCP connection inside it has more on its way than a cut can take");

    const PassingOption unhurried(sender, SOL_TCP, TCP_NODELAY, 1),
        uncorked(sender, SOL_TCP, TCP_CORK, 0);
    const PassingOption same_offset(receiver, SOL_SOCKET, SO_PEEK_OFF, -1);
    std::string bytes = drain(sender, receiver);
    try {
        send_whole(sender, receiver, bytes);
    } catch (const Error& error) {
        // The job must not take what is left for the whole.
        const sockaddr nowhere{AF_UNSPEC, {}};
        static_cast<void>(::connect(sender.get(), &nowhere, sizeof nowhere));
        refuse("{}, and has been reset", error.what());
    }
    std::tie(written_, read_) = std::pair(bytes_written_to(sender), bytes_read_from(receiver));
    return bytes_ = std::move(bytes);
}

}  // namespace pecos::job
