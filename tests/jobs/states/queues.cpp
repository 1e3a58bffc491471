// SPDX-License-Identifier: MIT
// What waits in sockets, and what they know of each other.
#include <netinet/in.h>
#include <netinet/udp.h>
#include <poll.h>
#include <sys/un.h>
#include <array>
#include <string>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

sockaddr_un unix_address(const char* name) {
    sockaddr_un address{AF_UNIX, {}};
    std::strncpy(address.sun_path, name, sizeof address.sun_path - 1);
    return address;
}

int unix_socket_at(const char* name, int type) {
    const int fd = MUST(socket(AF_UNIX, type, 0));
    const sockaddr_un address = unix_address(name);
    MUST(bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address));
    return fd;
}

void send_to_name(int fd, const char* name, const char* text) {
    const sockaddr_un address = unix_address(name);
    MUST(sendto(fd, text, std::strlen(text), 0, reinterpret_cast<const sockaddr*>(&address),
                sizeof address));
}

bool gives_from(int fd, const char* text, const char* name) {
    char got[32]{};
    sockaddr_un sender{};
    socklen_t size = sizeof sender;
    return recvfrom(fd, got, sizeof got - 1, MSG_DONTWAIT, reinterpret_cast<sockaddr*>(&sender),
                    &size) >= 0 &&
           std::strcmp(got, text) == 0 && std::strcmp(sender.sun_path, name) == 0;
}

template <typename T>
T option_of(int fd, int level, int name) {
    T value{};
    socklen_t size = sizeof value;
    MUST(getsockopt(fd, level, name, &value, &size));
    return value;
}

void set_option_of(int fd, int level, int name, int value) {
    MUST(setsockopt(fd, level, name, &value, sizeof value));
}

PROGRAM(restored, datagrams_from_several_senders) {
    const int box = unix_socket_at("box", SOCK_DGRAM), named = unix_socket_at("named", SOCK_DGRAM),
              gone = unix_socket_at("gone", SOCK_DGRAM);
    send_to_name(named, "box", "one");
    send_to_name(gone, "box", "two");
    send_to_name(MUST(socket(AF_UNIX, SOCK_DGRAM, 0)), "box", "three");
    close(gone);
    const sockaddr_un address = unix_address("named");
    MUST(connect(box, reinterpret_cast<const sockaddr*>(&address), sizeof address));
    send_to_name(named, "box", "four");
    await_crash([&] { recv(box, nullptr, 0, 0); });
    CHECK(gives_from(box, "one", "named") && gives_from(box, "two", "gone") &&
          gives_from(box, "three", "") && gives_from(box, "four", "named"));
    put(box, "back");
    CHECK(gives_from(named, "back", "box"));
}

PROGRAM(restored, udp_datagrams_and_options) {
    const int server = bound_to_loopback(SOCK_DGRAM), client = bound_to_loopback(SOCK_DGRAM);
    sockaddr_in address{};
    socklen_t size = sizeof address;
    MUST(getsockname(server, reinterpret_cast<sockaddr*>(&address), &size));
    MUST(connect(client, reinterpret_cast<sockaddr*>(&address), size));
    put(client, "first");
    put(client, "second");
    set_option_of(client, SOL_UDP, UDP_SEGMENT, 1000);
    set_option_of(server, SOL_SOCKET, SO_PRIORITY, 3);
    const ip_mreq group{{htonl(0xe0000fa1)}, {htonl(INADDR_LOOPBACK)}};
    MUST(setsockopt(server, SOL_IP, IP_ADD_MEMBERSHIP, &group, sizeof group));
    MUST(shutdown(client, SHUT_RD));
    await_crash([&] { set_option_of(client, SOL_UDP, UDP_SEGMENT, 0); });
    CHECK(gives(server, "first") && gives(server, "second") && gives(client, ""));
    CHECK(option_of<int>(client, SOL_UDP, UDP_SEGMENT) == 1000 &&
          option_of<int>(server, SOL_SOCKET, SO_PRIORITY) == 3);
    MUST(setsockopt(server, SOL_IP, IP_DROP_MEMBERSHIP, &group, sizeof group));
}

PROGRAM(restored, peers_and_their_names) {
    const int listener = unix_socket_at("door", SOCK_STREAM);
    MUST(listen(listener, 2));
    const auto call = [] {
        const int fd = MUST(socket(AF_UNIX, SOCK_STREAM, 0));
        const sockaddr_un address = unix_address("door");
        MUST(connect(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address));
        return fd;
    };
    const Meeting meeting;
    const pid_t child = spawn([&] {
        const int fd = call();
        put(fd, "hello");
        meeting.attend();
        CHECK(option_of<ucred>(fd, SOL_SOCKET, SO_PEERCRED).pid == getppid());
    });
    const int served = MUST(accept(listener, nullptr, nullptr));
    const int waiting = call();
    meeting.gather();
    await_crash([&] { dup2(SocketPair().near, served); });
    sockaddr_un name{};
    socklen_t size = sizeof name;
    CHECK(getsockname(served, reinterpret_cast<sockaddr*>(&name), &size) == 0 &&
          std::strcmp(name.sun_path, "door") == 0);
    CHECK(option_of<ucred>(served, SOL_SOCKET, SO_PEERCRED).pid == child && gives(served, "hello"));
    put(waiting, "late");
    CHECK(gives(MUST(accept(listener, nullptr, nullptr)), "late"));
    meeting.dismiss();
    reap(child);
}

PROGRAM(restored, sender_of_a_message) {
    const SocketPair pair(SOCK_SEQPACKET);
    set_option_of(pair.far, SOL_SOCKET, SO_PASSCRED, 1);
    const Meeting meeting;
    const pid_t child = spawn([&] {
        put(pair.near, "signed");
        meeting.attend();
    });
    meeting.gather();
    await_crash([&] {
        recv(pair.far, nullptr, 0, 0);
        put(pair.near, "signed");
    });
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof(ucred))]{};
    msghdr message{nullptr, 0, nullptr, 0, control, sizeof control, 0};
    MUST(recvmsg(pair.far, &message, MSG_DONTWAIT));
    ucred sender{};
    std::memcpy(&sender, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof sender);
    CHECK(sender.pid == child && sender.uid == geteuid());
    meeting.dismiss();
    reap(child);
}

PROGRAM(restored, tcp_backed_up_both_ways) {
    const SocketPair pair = SocketPair::over_tcp();
    constexpr std::size_t most = 32 * mebibyte;
    char* bytes = map(most);
    std::array<std::size_t, 2> sent{};
    fill(bytes, 8 * mebibyte, 5);
    // Past 3/8 of the largest receive buffer, a cut may be refused.
    std::size_t limit = 0;
    std::FILE* sizes = std::fopen("/proc/sys/net/ipv4/tcp_rmem", "r");
    CHECK(sizes != nullptr && std::fscanf(sizes, "%*u %*u %zu", &limit) == 1);
    std::fclose(sizes);
    limit = std::min(limit / 3, most / 2);
    const auto top_up = [&] {
        for (const int end : {0, 1}) {
            for (ssize_t size = 0; (size = send(end == 0 ? pair.near : pair.far, bytes + sent[end],
                                                limit - sent[end], MSG_DONTWAIT)) > 0;)
                sent[end] += size;
        }
    };
    for (int round = 0; round < 2; ++round, await_cut())
        top_up();
    top_up();
    await_crash([&] { recv(pair.far, bytes + most / 2, 1, 0); });
    for (const int end : {0, 1}) {
        MUST(shutdown(end == 0 ? pair.near : pair.far, SHUT_WR));
        CHECK(sent[end] > 200'000 &&
              recv(end == 0 ? pair.far : pair.near, bytes + most / 2, most / 2, MSG_WAITALL) ==
                  static_cast<ssize_t>(sent[end]));
        CHECK(std::memcmp(bytes, bytes + most / 2, sent[end]) == 0);
    }
}

}  // namespace
}  // namespace pecos::test::state
