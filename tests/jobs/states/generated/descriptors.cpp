// SPDX-License-Identifier: MIT
// The moves that use descriptors.
#include <poll.h>
#include <sys/epoll.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <algorithm>

#include "tests/jobs/states/generated/play.hpp"

namespace pecos::test::state::generated {
namespace {

/// The kernel delivers in its own time there.
bool is_slow(const Handle& handle) {
    return handle.type == Type::tcp || handle.type == Type::udp || handle.type == Type::master ||
           handle.type == Type::terminal;
}

void await_input(int fd) {
    pollfd ready{fd, POLLIN, 0};
    CHECK(poll(&ready, 1, 30'000) == 1);
}

char byte_at(std::uint64_t position) {
    return static_cast<char>(position * 2654435761 >> 13);
}

/// How much fits is not observed.
void pour(const Handle& handle, std::size_t most) {
    Flow& flow = flow_from(handle);
    std::array<char, 3000> bytes;
    for (ssize_t size = 1; size > 0 && flow.sent - flow.taken < most;
         flow.sent += std::max<ssize_t>(size, 0)) {
        for (std::size_t i = 0; i < bytes.size(); ++i)
            bytes[i] = byte_at(flow.sent + i);
        size = write(handle.fd, bytes.data(), std::min(bytes.size(), most));
        CHECK(size > 0 || errno == EAGAIN);
    }
}

void drink(const Handle& handle, std::size_t most) {
    Flow& flow = flow_to(handle);
    std::array<char, 5000> bytes;
    for (const std::uint64_t end = std::min(flow.sent, flow.taken + most); flow.taken < end;) {
        await_input(handle.fd);
        const ssize_t size = MUST(
            read(handle.fd, bytes.data(), std::min<std::size_t>(bytes.size(), end - flow.taken)));
        CHECK(size > 0);
        for (const char byte : std::span(bytes).first(size))
            CHECK(byte == byte_at(flow.taken++));
    }
    int more = 0;
    CHECK(ioctl(handle.fd, FIONREAD, &more) == 0 &&
          static_cast<std::uint64_t>(more) <= flow.sent - flow.taken);
}

void send_with(const Handle& handle, const std::string& text, const Handle& other) {
    Flow& flow = flow_from(handle);
    iovec data{const_cast<char*>(text.data()), text.size()};
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))]{};
    // A socket in transit may be freed at any time.
    const bool passes = other.type == Type::pipe || other.type == Type::eventfd ||
                        other.type == Type::timerfd || other.type == Type::epoll;
    msghdr message{nullptr, 0, &data, 1, control, passes ? sizeof control : 0, 0};
    *reinterpret_cast<cmsghdr*>(control) = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(CMSG_DATA(reinterpret_cast<cmsghdr*>(control)), &other.fd, sizeof(int));
    const long sent = outcome(sendmsg(handle.fd, &message, MSG_NOSIGNAL));
    if (passes && sent > 0)
        flow.passed[flow.passed_in++] = other;
    observe("sendmsg", sent);
}

void receive(const Handle& handle, std::size_t most) {
    std::array<char, 300> bytes;
    sockaddr_un sender{};
    iovec data{bytes.data(), most};
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    msghdr message{&sender, sizeof sender, &data, 1, control, sizeof control, 0};
    const long size = outcome(recvmsg(handle.fd, &message, 0));
    observe(
        "recvmsg", size,
        size < 0 ? 0 : digest_of(bytes.data(), size) + message.msg_flags + message.msg_controllen);
    if (size <= 0 || message.msg_controllen == 0)
        return;
    Handle passed = flow_to(handle).passed[flow_to(handle).passed_out++];
    std::memcpy(&passed.fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(int));
    put_handle(any_handle(), passed);
}

void arm(int timer) {
    const bool fires = below(2) == 0;
    const itimerspec times{{}, {fires ? 0 : static_cast<time_t>(1 + below(9)) * 10'000 + 9'999, 1}};
    MUST(timerfd_settime(timer, 0, &times, nullptr));
    if (fires)
        await_input(timer);
}

void write_something() {
    const Handle handle = any_handle();
    const std::string text(1 + below(200), static_cast<char>('a' + below(26)));
    const std::size_t amount = below(6) == 0 ? 600'000 : 1 + below(9000);
    Flow& flow = flow_from(handle);
    if (is_slow(handle) && flow_to(handle).holders == 0)
        return;
    if (handle.type == Type::tcp || handle.type == Type::terminal)
        return pour(handle, amount);
    if (const std::uint64_t count = 1 + below(3); handle.type == Type::eventfd)
        MUST(write(handle.fd, &count, sizeof count));
    if (handle.type == Type::timerfd)
        arm(handle.fd);
    if (handle.channel == 0 || ++flow.writes > Flow::most_writes)
        return;
    if (handle.type == Type::pair)
        return send_with(handle, text, any_handle());
    const bool ends_line = handle.type == Type::udp || below(2) == 0;
    const std::string line = text + (ends_line ? "\n" : "");
    observe("write", outcome(write(handle.fd, line.data(), line.size())));
    flow.sent += ends_line;
}

void read_something() {
    const Handle handle = any_handle();
    const std::size_t most = 1 + below(300);
    if (handle.type == Type::none || handle.type == Type::memfd ||
        (is_slow(handle) && flow_to(handle).holders == 0))
        return;
    if (handle.type == Type::tcp || handle.type == Type::master)
        return drink(handle, most * most * 4);
    if (handle.type == Type::pair)
        return receive(handle, most);
    if (Flow& flow = flow_to(handle); is_slow(handle) && flow.taken < flow.sent) {
        await_input(handle.fd);
        ++flow.taken;
    }
    std::array<char, 4096> bytes{};
    const long size = outcome(read(handle.fd, bytes.data(), is_slow(handle) ? bytes.size() : most));
    // It names the sender by an id that differs in a job.
    const bool has_ids = handle.type == Type::signalfd;
    observe("read", size,
            size < 0  ? 0
            : has_ids ? reinterpret_cast<signalfd_siginfo*>(bytes.data())->ssi_int
                      : digest_of(bytes.data(), size));
}

void look_at_descriptor() {
    const Handle handle = any_handle();
    if (handle.type == Type::none)
        return;
    pollfd ready{handle.fd, POLLIN | POLLOUT | POLLRDHUP, 0};
    MUST(poll(&ready, 1, 0));
    observe("state", is_slow(handle) ? 0 : ready.revents, fcntl(handle.fd, F_GETFL));
    if (itimerspec times{}; handle.type == Type::timerfd && timerfd_gettime(handle.fd, &times) == 0)
        observe("timer", times.it_value.tv_sec / 10'000);
    if (handle.type == Type::memfd)
        observe("memfd", fcntl(handle.fd, F_GET_SEALS), lseek(handle.fd, 0, SEEK_CUR));
    if (handle.type != Type::pair)
        return;
    sockaddr_un name{};
    ucred peer{};
    socklen_t size = sizeof name;
    MUST(getsockname(handle.fd, reinterpret_cast<sockaddr*>(&name), &size));
    size = sizeof peer;
    MUST(getsockopt(handle.fd, SOL_SOCKET, SO_PEERCRED, &peer, &size));
    observe("socket", digest_of(&name, sizeof name),
            std::ranges::find(commons->actors, peer.pid, &Actor::pid) - commons->actors.begin());
}

void set_or_get_option() {
    const Handle handle = any_handle();
    const int name = commons->random.among<int>(
        {SO_PRIORITY, SO_DONTROUTE, SO_KEEPALIVE, SO_BROADCAST, SO_RXQ_OVFL});
    int value = static_cast<int>(below(4));
    socklen_t size = sizeof value;
    if (handle.type != Type::pair && (!is_slow(handle) || flow_to(handle).holders == 0))
        return;
    if (handle.type == Type::pair && below(12) == 0)
        observe("shutdown", outcome(shutdown(handle.fd, value % 3)));
    const long result =
        outcome(below(2) == 0 ? setsockopt(handle.fd, SOL_SOCKET, name, &value, size)
                              : getsockopt(handle.fd, SOL_SOCKET, name, &value, &size));
    observe("option", result, value);
}

const Handle* first_of(Type type) {
    const auto* found = std::ranges::find(handles, type, &Handle::type);
    return found == handles.end() ? nullptr : found;
}

void use_epoll() {
    const Handle* poller = first_of(Type::epoll);
    const Handle target = any_handle();
    if (poller == nullptr)
        return;
    epoll_event watch{
        EPOLLIN | (below(2) == 0 ? EPOLLOUT : 0U) | (below(2) == 0 ? EPOLLONESHOT : 0U),
        {.u64 = below(1000)}};
    if (!is_slow(target) && target.type != Type::signalfd && target.type != Type::epoll)
        observe("epoll_ctl",
                outcome(epoll_ctl(poller->fd,
                                  commons->random.among<int>(
                                      {EPOLL_CTL_ADD, EPOLL_CTL_ADD, EPOLL_CTL_MOD, EPOLL_CTL_DEL}),
                                  target.fd, &watch)));
    std::array<epoll_event, 256> events;
    const int count =
        below(2) == 0 ? 0 : MUST(epoll_wait(poller->fd, events.data(), events.size(), 0));
    long sum = 0;
    for (const epoll_event& event : std::span(events).first(count))
        sum += static_cast<long>((event.data.u64 + 1) * event.events);
    observe("epoll_wait", count, sum);
}

/// It watches for new folders, which pecos itself makes none of there.
void use_inotify() {
    char path[64];
    const int length = std::snprintf(path, sizeof path, "watched-%zu", below(3));
    mkdir(path, 0755);
    if (const Handle* watcher = first_of(Type::inotify); watcher != nullptr && below(2) == 0)
        observe("watch",
                outcome(below(4) == 0 ? inotify_rm_watch(watcher->fd, static_cast<int>(below(5)))
                                      : inotify_add_watch(watcher->fd, path, IN_CREATE)));
    std::snprintf(path + length, sizeof path - length, "/%ld", commons->step);
    MUST(mkdir(path, 0755));
}

}  // namespace

std::span<const Move> moves_on_descriptors() {
    static constexpr Move moves[]{{30, write_something},    {24, read_something},
                                  {10, look_at_descriptor}, {6, set_or_get_option},
                                  {12, use_epoll},          {2, use_inotify}};
    return moves;
}

}  // namespace pecos::test::state::generated
