// SPDX-License-Identifier: MIT
// Sockets with both ends in the job, and those that wait for the outside.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/un.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

struct Address {
    sockaddr_storage storage{};
    socklen_t size = sizeof storage;

    sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
    bool operator==(const Address& other) const {
        return size == other.size && std::memcmp(&storage, &other.storage, size) == 0;
    }
};

Address address_of(int fd) {
    Address address;
    MUST(getsockname(fd, address.get(), &address.size));
    return address;
}

int dial(Address address, int type = SOCK_STREAM) {
    const int fd = MUST(socket(address.storage.ss_family, type, 0));
    MUST(connect(fd, address.get(), address.size));
    return fd;
}

void set_option(int fd, int level, int name, int value) {
    MUST(setsockopt(fd, level, name, &value, sizeof value));
}

int option(int fd, int level, int name) {
    int value = 0;
    socklen_t size = sizeof value;
    MUST(getsockopt(fd, level, name, &value, &size));
    return value;
}

void check_serves(int listener, const Address& address) {
    CHECK(address_of(listener) == address);
    put(dial(address), "hello");
    CHECK(gives(MUST(accept(listener, nullptr, nullptr)), "hello"));
}

PROGRAM(restored, stream_pair) {
    const SocketPair pair;
    const SocketPair half;
    const SocketPair widowed;
    put(pair.near, "there");
    put(pair.far, "back");
    put(half.near, "last");
    MUST(shutdown(half.near, SHUT_WR));
    put(widowed.near, "will");
    close(widowed.near);
    await_cut();
    await_crash([&] { put(pair.near, "there"); });
    CHECK(gives(pair.far, "there") && gives(pair.near, "back"));
    CHECK(gives(half.far, "last") && gives(half.far, ""));
    put(half.far, "reply");
    CHECK(gives(half.near, "reply") && gives(widowed.far, "will") && gives(widowed.far, ""));
}

PROGRAM(restored, message_pairs) {
    const SocketPair pairs[] = {SocketPair(SOCK_DGRAM), SocketPair(SOCK_SEQPACKET)};
    for (const auto& pair : pairs) {
        for (const char* message : {"one", "", "three"})
            put(pair.near, message);
    }
    await_cut();
    // Looking at the queue for a cut must not move the place that the job peeks at.
    char first[3];
    CHECK(recv(pairs[0].far, first, 3, MSG_PEEK) == 3 && std::memcmp(first, "one", 3) == 0);
    await_crash([&] { gives(pairs[1].far, ""); });
    for (const auto& pair : pairs)
        CHECK(gives(pair.far, "one") && gives(pair.far, "") && gives(pair.far, "three") &&
              !readable(pair.far));
}

PROGRAM(restored, full_stream_pair) {
    const SocketPair pair(SOCK_STREAM | SOCK_NONBLOCK);
    char* bytes = map(8 * mebibyte);
    fill(bytes, 8 * mebibyte, 1);
    const ssize_t sent = MUST(write(pair.near, bytes, 8 * mebibyte));
    std::memset(bytes, 0, sent);
    await_crash([&] { gives(pair.far, ""); });
    CHECK(read(pair.far, bytes, 8 * mebibyte) == sent && holds(bytes, sent, 1));
}

PROGRAM(restored, descriptor_in_flight) {
    const SocketPair pair;
    const Pipe pipe;
    put(pipe.out, "cargo");
    char byte = 0;
    iovec data{&byte, 1};
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {};
    msghdr message{nullptr, 0, &data, 1, control, sizeof control, 0};
    *CMSG_FIRSTHDR(&message) = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    std::memcpy(control + CMSG_LEN(0), &pipe.in, sizeof(int));
    MUST(sendmsg(pair.near, &message, 0));
    close(pipe.in);
    await_crash([&] { put(pipe.out, "!"); });
    CHECK(recvmsg(pair.far, &message, 0) == 1 && message.msg_controllen > 0);
    int received = -1;
    std::memcpy(&received, control + CMSG_LEN(0), sizeof received);
    CHECK(gives(received, "cargo"));
}

PROGRAM(restored, tcp_listener) {
    const int listener = bound_to_loopback(SOCK_STREAM);
    set_option(listener, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(listener, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(listener, SOL_SOCKET, SO_RCVBUF, 50'000);
    MUST(listen(listener, 5));
    const Address address = address_of(listener);
    await_crash([&] { shutdown(listener, SHUT_RD); });
    CHECK(option(listener, IPPROTO_TCP, TCP_NODELAY) && option(listener, SOL_SOCKET, SO_KEEPALIVE));
    CHECK(option(listener, SOL_SOCKET, SO_RCVBUF) == 100'000);
    check_serves(listener, address);
}

PROGRAM(restored, ipv6_listener) {
    const int listener = socket(AF_INET6, SOCK_STREAM, 0);
    const sockaddr_in6 loopback{AF_INET6, 0, 0, IN6ADDR_LOOPBACK_INIT, 0};
    if (bind(listener, reinterpret_cast<const sockaddr*>(&loopback), sizeof loopback) != 0)
        skip("there is no IPv6 loopback");
    MUST(listen(listener, 5));
    const Address address = address_of(listener);
    await_crash([&] { shutdown(listener, SHUT_RD); });
    check_serves(listener, address);
}

int unix_listener(const sockaddr_un& address, socklen_t size) {
    const int fd = MUST(socket(AF_UNIX, SOCK_STREAM, 0));
    MUST(bind(fd, reinterpret_cast<const sockaddr*>(&address), size));
    MUST(listen(fd, 5));
    return fd;
}

PROGRAM(restored, unix_listeners) {
    const int named = unix_listener({AF_UNIX, "socket"}, sizeof(sockaddr_un));
    // With no name at all the kernel chooses an abstract one.
    const int abstract = unix_listener({AF_UNIX, ""}, sizeof(sa_family_t));
    const Address addresses[] = {address_of(named), address_of(abstract)};
    const int client = dial(addresses[0]);
    const int served = MUST(accept(named, nullptr, nullptr));
    put(client, "early");
    await_crash([] { unlink("socket"); });
    CHECK(gives(served, "early"));
    check_serves(named, addresses[0]);
    check_serves(abstract, addresses[1]);
}

PROGRAM(restored, socket_on_an_absent_address) {
    const int fd = MUST(socket(AF_INET, SOCK_DGRAM, 0));
    const sockaddr_in for_examples{AF_INET, 0, {htonl(0xc0000201)}, {}};
    int on = 1;
    MUST(setsockopt(fd, SOL_IP, IP_FREEBIND, &on, sizeof on));
    MUST(bind(fd, reinterpret_cast<const sockaddr*>(&for_examples), sizeof for_examples));
    on = 0;
    MUST(setsockopt(fd, SOL_IP, IP_FREEBIND, &on, sizeof on));
    const Address address = address_of(fd);
    await_crash([&] { dup2(socket(AF_INET, SOCK_DGRAM, 0), fd); });
    socklen_t size = sizeof on;
    MUST(getsockopt(fd, SOL_IP, IP_FREEBIND, &on, &size));
    CHECK(on == 0 && address_of(fd) == address);
}

PROGRAM(restored, udp_sockets) {
    const int server = bound_to_loopback(SOCK_DGRAM);
    const int client = dial(address_of(server), SOCK_DGRAM);
    const Address address = address_of(client);
    await_crash([&] { dup2(socket(AF_INET, SOCK_DGRAM, 0), client); });
    put(client, "ping");
    CHECK(gives(server, "ping") && address_of(client) == address);
}

PROGRAM(restored, tcp_within_the_job) {
    const SocketPair pair = SocketPair::over_tcp();
    const Address address = address_of(pair.near);
    put(pair.near, "there");
    put(pair.far, "back");
    await_crash([&] { shutdown(pair.near, SHUT_WR); });
    CHECK(gives(pair.far, "there") && gives(pair.near, "back") && !readable(pair.far));
    put(pair.near, "again");
    CHECK(gives(pair.far, "again") && address_of(pair.near) == address);
}

PROGRAM(unusual, connection_not_yet_accepted) {
    const int listener = bound_to_loopback(SOCK_STREAM | SOCK_NONBLOCK);
    MUST(listen(listener, 5));
    const int client = dial(address_of(listener));
    put(client, "waiting");
    await_crash([&] { shutdown(listener, SHUT_RD); });
    CHECK(gives(MUST(accept(listener, nullptr, nullptr)), "waiting"));
}

PROGRAM(unusual, sender_closed_with_data_unsent) {
    const SocketPair pair = SocketPair::over_tcp();
    char* bytes = map(mebibyte);
    const ssize_t sent = MUST(send(pair.near, bytes, mebibyte, MSG_DONTWAIT));
    close(pair.near);
    await_crash([&] { gives(pair.far, ""); });
    CHECK(recv(pair.far, bytes, mebibyte, MSG_WAITALL) == sent);
}

PROGRAM(unusual, segment_sent_but_not_arrived) {
    const SocketPair pair = SocketPair::over_tcp();
    const auto drop_below = [&](int hops) {
        MUST(setsockopt(pair.far, SOL_IP, IP_MINTTL, &hops, sizeof hops));
    };
    drop_below(255);
    put(pair.near, "first,");
    await_crash([&] { put(pair.near, "harm"); });
    drop_below(0);
    put(pair.near, "second");
    shutdown(pair.near, SHUT_WR);
    char text[32]{};
    MUST(recv(pair.far, text, sizeof text - 1, MSG_WAITALL));
    CHECK(std::strcmp(text, "first,second") == 0);
}

PROGRAM(restored, socket_not_yet_connected) {
    const int fd = MUST(socket(AF_INET, SOCK_STREAM, 0));
    await_crash([&] { close(fd); });
    const int listener = bound_to_loopback(SOCK_STREAM);
    MUST(listen(listener, 1));
    Address address = address_of(listener);
    MUST(connect(fd, address.get(), address.size));
}

}  // namespace
}  // namespace pecos::test::state
