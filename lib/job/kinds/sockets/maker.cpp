// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/maker.hpp"

#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "job/kinds/sockets/nodes.hpp"
#include "job/kinds/sockets/queries.hpp"
#include "job/trace/procfs.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

std::string unix_name_in(const std::string& address) {
    return address.substr(std::min(offsetof(sockaddr_un, sun_path), address.size()));
}

std::string describe_address(const SocketState& state) {
    if (state.family == AF_UNIX) {
        const std::string name = unix_name_in(state.local);
        return "the socket " + quote(name.starts_with('\0') ? "@" + name.substr(1)
                                                            : name.substr(0, name.find('\0')));
    }
    return fmt::format("port {}", ntohs(from_bytes<sockaddr_in>(state.local).sin_port));
}

/// Whether TCP connections hold the port that no process has any more. They last a minute at most.
bool is_held_by_closed_connections(const SocketState& state) {
    const std::vector<TcpLine> all = tcp_sockets_at(state.local);
    return !all.empty() && std::ranges::none_of(all, &TcpLine::has_holder);
}

/// As with IP_FREEBIND, which the job may have had on for that moment. It works once the address
/// is back.
bool bind_to_absent_address(const FileDescriptor& socket, const SocketState& state) {
    const auto allow = [&](int on) {
        return ::setsockopt(socket.get(), SOL_IP, IP_FREEBIND, &on, sizeof on) == 0;
    };
    return allow(1) && ::bind(socket.get(), as_address(state.local), state.local.size()) == 0 &&
           allow(0);
}

void bind_to_address(const FileDescriptor& socket, const SocketState& state, const Say& say) {
    const int reuses = number_option(socket, SO_REUSEADDR);
    set_number(socket, SO_REUSEADDR, reuses != 0 || state.type == SOCK_STREAM);
    for (int seconds = 0; ::bind(socket.get(), as_address(state.local), state.local.size()) != 0;
         ++seconds) {
        const int code = errno;
        if (code == EADDRNOTAVAIL && bind_to_absent_address(socket, state)) {
            say(describe_address(state) + " is on an address that this machine does not have");
            break;
        }
        if (code != EADDRINUSE || state.family == AF_UNIX || state.type != SOCK_STREAM ||
            seconds == 130 || !is_held_by_closed_connections(state))
            throw system_error(code, "cannot take " + describe_address(state) + " again");
        if (seconds == 0)
            say("waiting for closed connections to free " + describe_address(state));
        ::sleep(1);
    }
    set_number(socket, SO_REUSEADDR, reuses);
}

/// The first has the family of `state`, and its address if that is free.
Ends connected_tcp_pair(const SocketState& state, const SocketState* other) {
    const auto bind_as = [](const FileDescriptor& socket, const std::string& address) {
        set_number(socket, SO_REUSEADDR, 1);
        return ::bind(socket.get(), as_address(address), address.size()) == 0;
    };
    sockaddr_in four{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
    sockaddr_in6 six{};
    six.sin6_family = AF_INET6;
    ::inet_pton(AF_INET6, "::ffff:127.0.0.1", &six.sin6_addr);

    const FileDescriptor listener = new_socket(state);
    const bool keeps_address = other != nullptr && bind_as(listener, state.local);
    if (!keeps_address)
        bind_as(listener, state.family == AF_INET ? bytes_of(four) : bytes_of(six));
    std::string address(sizeof(sockaddr_storage), '\0');
    socklen_t size = address.size();
    checked(::listen(listener.get(), 1), "listen on the loopback interface");
    ::getsockname(listener.get(), reinterpret_cast<sockaddr*>(address.data()), &size);
    address.resize(size);

    FileDescriptor client = new_socket(keeps_address ? *other : state);
    if (keeps_address) {
        address = other->remote;
        bind_as(client, other->local);
    }
    if (::connect(client.get(), as_address(address), address.size()) != 0) {
        // The last run's connection still holds that pair of ports.
        client = new_socket(keeps_address ? *other : state);
        checked(::connect(client.get(), as_address(address), address.size()),
                "connect over the loopback interface");
    }
    return {FileDescriptor(::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC), "a socket"),
            std::move(client)};
}

/// An end that closes with bytes unread resets the connection.
FileDescriptor reset_socket(const SocketState& state) {
    auto [socket, peer] =
        state.family == AF_UNIX ? make_socket_pair(state.type) : connected_tcp_pair(state, nullptr);
    socket.write_all("!");
    pollfd arrived{peer.get(), POLLIN, 0};
    ::poll(&arrived, 1, 1000);
    peer.close();
    pollfd reset{socket.get(), 0, 0};
    ::poll(&reset, 1, 1000);
    return std::move(socket);
}

/// With only what it takes to bind a socket to that address, with no node.
SocketState named(const SocketState& like, const std::string& address) {
    SocketState state;
    std::tie(state.family, state.type, state.local) = std::tie(like.family, like.type, address);
    return state;
}

}  // namespace

FileDescriptor new_socket(const SocketState& state) {
    return {::socket(state.family, state.type | SOCK_CLOEXEC, state.protocol), "a socket"};
}

SocketMaker::Bound SocketMaker::bind(const FileDescriptor& socket, const SocketState& state) {
    if (state.bound_name().empty()) {
        if (!state.local.empty())
            bind_to_address(socket, state, resume_.say);
        return {{}, state.local};
    }
    Bound bound{bind_to_nodes(resume_, socket, state), bytes_of(sa_family_t{AF_UNIX})};
    bound.address += bound.node.own_path();
    return bound;
}

void SocketMaker::listen_as(const Author& author, const FileDescriptor& socket,
                            const SocketState& state) {
    const std::string action = "take " + describe_address(state) + " again";
    if (author.id != 0)
        resume_.as(author, [&](Puppet& puppet) {
            puppet.call(action, SYS_listen, socket.get(), state.backlog);
        });
    else
        checked(::listen(socket.get(), state.backlog), action.c_str());
}

void SocketMaker::connect_as(const Author& author, const FileDescriptor& socket,
                             const std::string& address) {
    if (author.id != 0)
        resume_.as(author, [&](Puppet& puppet) {
            puppet.call("connect a socket", SYS_connect, socket.get(), puppet.put(address),
                        address.size());
        });
    else
        checked(::connect(socket.get(), as_address(address), address.size()), "connect a socket");
}

Ends SocketMaker::through_a_listener(const SocketState& server, const SocketState& client) {
    auto& [listener, bound] = listeners_[{server.local, server.type}];
    if (!listener) {
        listener = new_socket(server);
        bound = bind(listener, named(server, server.local));
    }
    listen_as(client.peers_author, listener, named(server, server.local));
    FileDescriptor connected = new_socket(client);
    bind(connected, named(client, client.local));
    connect_as(server.peers_author, connected, bound.address);
    return {FileDescriptor(::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC), "a socket"),
            std::move(connected)};
}

Ends SocketMaker::unix_pair(const SocketState& state, const SocketState* other) {
    // A closed end keeps its name, unless that is one which someone else may have by now.
    SocketState closed = named(
        state, SocketState::path_in_address(AF_UNIX, state.remote).empty() ? "" : state.remote);
    const SocketState& peer = other != nullptr ? *other : closed;
    if (state.type != SOCK_DGRAM && (!state.local.empty() || !peer.local.empty())) {
        const auto bearers_of = [&](const SocketState& end) {
            return end.local.empty()
                       ? 0
                       : 1 + std::ranges::count(sockets_, end.local, [](const auto& socket) {
                             return socket.second.local;
                         });
        };
        if (bearers_of(state) >= bearers_of(peer))
            return through_a_listener(state, peer);
        auto [server, client] = through_a_listener(peer, state);
        return {std::move(client), std::move(server)};
    }
    if (state.peers_author.id == 0)
        return make_socket_pair(state.type);
    std::array<int, 2> ends{};
    resume_.as(state.peers_author, [&](Puppet& puppet) {
        const std::uint64_t room = puppet.put_value(ends);
        puppet.call("make a pair of sockets", SYS_socketpair, AF_UNIX, state.type | SOCK_CLOEXEC, 0,
                    room);
        ends = puppet.thread().read<decltype(ends)>(room);
    });
    return {FileDescriptor(ends[0], "a socket"), FileDescriptor(ends[1], "a socket")};
}

/// A datagram socket that was once one of a pair still knows who made that.
FileDescriptor SocketMaker::lone_socket(const SocketState& state) {
    if (state.type != SOCK_DGRAM || state.peers_author.id == 0)
        return new_socket(state);
    FileDescriptor socket = std::move(unix_pair(state, nullptr)[0]);
    const sockaddr nowhere{AF_UNSPEC, {}};
    checked(::connect(socket.get(), &nowhere, sizeof nowhere), "disconnect a socket");
    return socket;
}

void SocketMaker::make_pair(std::uint32_t index, const SocketState& state) {
    const SocketState* other = state.peer ? &sockets_.at(*state.peer) : nullptr;
    auto [socket, peer] =
        state.family == AF_UNIX ? unix_pair(state, other) : connected_tcp_pair(state, other);
    resume_.files.place(index, socket);
    if (const SocketState closed = named(state, state.remote);
        other == nullptr && state.type == SOCK_DGRAM && !closed.bound_name().empty())
        bind(peer, closed);
    if (other != nullptr)
        resume_.files.place(*state.peer, peer);
    else
        closed_peers_[index] = std::move(peer);
}

void SocketMaker::make() {
    using enum SocketState::Phase;
    // Connections first: each listens for a moment where the job's own listener will.
    for (const auto& [index, state] : sockets_) {
        if (state.phase == paired && !at(index))
            make_pair(index, state);
    }
    listeners_.clear();
    for (const auto& [index, state] : sockets_) {
        if (state.phase == reset)
            continue;
        if (!at(index))
            resume_.files.place(index, lone_socket(state));
        if (state.phase != paired)
            set_options(at(index), state, false);
        if (state.phase != paired || state.type == SOCK_DGRAM)
            bound_[index] = bind(at(index), state);
        memory_.options.take_over(at(index), state);
    }
    for (const auto& [index, state] : sockets_) {
        if (state.phase == reset)
            resume_.files.place(index, reset_socket(state));
    }
}

}  // namespace pecos::job
