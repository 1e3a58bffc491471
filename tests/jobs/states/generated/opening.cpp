// SPDX-License-Identifier: MIT
// The moves that make descriptors.
#include <netinet/in.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/timerfd.h>
#include <sys/un.h>
#include <termios.h>

#include "tests/jobs/states/generated/play.hpp"

namespace pecos::test::state::generated {
namespace {

/// Channel 0 is for those that have none.
void keep(Type type, int fd) {
    put_handle(any_handle(), {type, MUST(fd)});
}

void keep_channel(Type near_type, int near, Type far_type, int far) {
    const int channel = ++commons->channels;
    CHECK(channel < std::ssize(commons->flows));
    for (const int fd : {near, far})
        MUST(fcntl(fd, F_SETFL, O_NONBLOCK));
    put_handle(any_handle(), {near_type, near, channel, 0});
    put_handle(any_handle(), {far_type, far, channel, 1});
}

int bound_to_a_new_name(int type) {
    sockaddr_un address{AF_UNIX, {}};
    std::snprintf(address.sun_path, sizeof address.sun_path, "socket-%ld-%zu", commons->step,
                  below(1000000));
    const int fd = MUST(socket(AF_UNIX, type, 0));
    MUST(bind(fd, reinterpret_cast<sockaddr*>(&address), sizeof address));
    return fd;
}

void connect_with(int fd, int other) {
    sockaddr_storage address{};
    socklen_t size = sizeof address;
    MUST(getsockname(other, reinterpret_cast<sockaddr*>(&address), &size));
    MUST(connect(fd, reinterpret_cast<sockaddr*>(&address), size));
}

void open_pipe() {
    const Pipe pipe;
    keep_channel(Type::pipe, pipe.in, Type::pipe, pipe.out);
}

void open_pair() {
    const SocketPair pair(commons->random.among<int>({SOCK_STREAM, SOCK_DGRAM, SOCK_SEQPACKET}));
    keep_channel(Type::pair, pair.near, Type::pair, pair.far);
}

void open_named_pair() {
    const int type = commons->random.among<int>({SOCK_STREAM, SOCK_DGRAM, SOCK_SEQPACKET});
    const int server = bound_to_a_new_name(type);
    const int client = type == SOCK_DGRAM || below(2) == 0 ? bound_to_a_new_name(type)
                                                           : MUST(socket(AF_UNIX, type, 0));
    if (type != SOCK_DGRAM)
        MUST(listen(server, 1));
    connect_with(client, server);
    if (type == SOCK_DGRAM) {
        connect_with(server, client);
        return keep_channel(Type::pair, server, Type::pair, client);
    }
    keep_channel(Type::pair, MUST(accept(server, nullptr, nullptr)), Type::pair, client);
    close(server);
}

/// Each run has a loopback address of its own, so that none takes the ports of another.
int bound_to_own_address(int type) {
    const sockaddr_in address{AF_INET, 0, {htonl(0x7f010000 + commons->host % 0xfe0000)}, {}};
    const int fd = MUST(socket(AF_INET, type, 0)), on = 1;
    if (type == SOCK_STREAM)
        MUST(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on));
    MUST(bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address));
    return fd;
}

void open_tcp() {
    const int listener = bound_to_own_address(SOCK_STREAM),
              client = bound_to_own_address(SOCK_STREAM);
    MUST(listen(listener, 1));
    connect_with(client, listener);
    keep_channel(Type::tcp, client, Type::tcp, MUST(accept(listener, nullptr, nullptr)));
    close(listener);
}

void open_udp() {
    const int near = bound_to_own_address(SOCK_DGRAM), far = bound_to_own_address(SOCK_DGRAM);
    connect_with(near, far);
    connect_with(far, near);
    keep_channel(Type::udp, near, Type::udp, far);
}

void open_terminal() {
    const int master = MUST(posix_openpt(O_RDWR | O_NOCTTY));
    MUST(unlockpt(master));
    const int terminal = MUST(open(ptsname(master), O_RDWR | O_NOCTTY));
    termios modes{};
    MUST(tcgetattr(terminal, &modes));
    modes.c_lflag &= ~ECHO;
    modes.c_oflag &= ~OPOST;
    MUST(tcsetattr(terminal, TCSANOW, &modes));
    keep_channel(Type::master, master, Type::terminal, terminal);
}

void open_memfd() {
    const int fd = MUST(memfd_create("generated", MFD_ALLOW_SEALING));
    MUST(ftruncate(fd, static_cast<off_t>((below(2) == 0 ? 300 : 3) * page)));
    MUST(fcntl(fd, F_ADD_SEALS, below(2) == 0 ? F_SEAL_SHRINK : F_SEAL_GROW));
    keep(Type::memfd, fd);
}

void open_another() {
    const sigset_t signals = only(SIGRTMIN);
    switch (below(6)) {
        case 0:
            return keep(Type::eventfd,
                        eventfd(0, EFD_NONBLOCK | (below(2) == 0 ? EFD_SEMAPHORE : 0)));
        case 1:
            return keep(Type::timerfd,
                        timerfd_create(commons->random.among<int>(
                                           {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME}),
                                       TFD_NONBLOCK));
        case 2:
            return keep(Type::signalfd, signalfd(-1, &signals, SFD_NONBLOCK));
        case 3:
            return keep(Type::inotify, inotify_init1(IN_NONBLOCK));
        default:
            return keep(Type::epoll, epoll_create1(0));
    }
}

void copy_handle() {
    if (Handle copy = any_handle(); copy.type != Type::none) {
        observe("dup", copy.fd = MUST(dup(copy.fd)));
        put_handle(any_handle(), copy);
    }
}

}  // namespace

std::span<const Move> moves_that_open() {
    static constexpr Move moves[]{{1, open_pipe},       {2, open_pair},
                                  {1, open_named_pair}, {1, open_tcp},
                                  {1, open_udp},        {1, open_terminal},
                                  {1, open_memfd},      {3, open_another},
                                  {1, copy_handle},     {1, [] { close_handle(any_handle()); }}};
    return moves;
}

}  // namespace pecos::test::state::generated
