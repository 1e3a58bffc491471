// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/maker.hpp"

#include <arpa/inet.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "job/kinds/sockets/nodes.hpp"
#include "job/kinds/sockets/queries.hpp"
#include "job/trace/procfs.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

const sockaddr* as_address(const std::string& bytes) {
    return reinterpret_cast<const sockaddr*>(bytes.data());
}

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

FileDescriptor new_socket(const SocketState& state) {
    return {::socket(state.family, state.type | SOCK_CLOEXEC, state.protocol), "a socket"};
}

void set_number(const FileDescriptor& socket, int name, int value) {
    ::setsockopt(socket.get(), SOL_SOCKET, name, &value, sizeof value);
}

/// Only those that differ: setting a buffer's size ends its tuning.
void set_options(const FileDescriptor& socket, const SocketState& state) {
    for (const auto& [level, name, value] : state.options) {
        if (socket_option(socket, level, name) == value)
            continue;
        const bool is_doubled = level == SOL_SOCKET && (name == SO_SNDBUF || name == SO_RCVBUF);
        if (is_doubled)
            set_number(socket, name, from_bytes<int>(value) / 2);
        else if (::setsockopt(socket.get(), level, name, value.data(), value.size()) != 0 &&
                 level == SOL_SOCKET && name == SO_BINDTODEVICE)
            fail_errno("cannot bind a socket to the device {}", quote(value.c_str()));
    }
}

/// Whether TCP connections hold the port that no process has any more. They last a minute at most.
bool is_held_by_closed_connections(const SocketState& state) {
    const std::string port =
        fmt::format(":{:04X}", ntohs(from_bytes<sockaddr_in>(state.local).sin_port));
    const std::string table = try_read_whole("/proc/net/tcp").value_or("") +
                              try_read_whole("/proc/net/tcp6").value_or("");
    bool any = false;
    for (const std::string_view line : split_lines(table)) {
        constexpr std::size_t local_address = 1, inode = 9;
        const std::vector<std::string_view> words = split_words(line);
        if (words.size() <= inode || !words[local_address].ends_with(port))
            continue;
        if (words[inode] != "0")
            return false;
        any = true;
    }
    return any;
}

void bind_socket(const FileDescriptor& socket, const SocketState& state, const Say& say) {
    if (!state.bound_name().empty())
        return bind_to_nodes(socket, state);
    const int reuses = number_option(socket, SO_REUSEADDR);
    set_number(socket, SO_REUSEADDR, reuses != 0 || state.type == SOCK_STREAM);
    for (int seconds = 0; ::bind(socket.get(), as_address(state.local), state.local.size()) != 0;
         ++seconds) {
        const int code = errno;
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

Ends connected_pair(const SocketState& state, const SocketState* other = nullptr) {
    if (state.family != AF_UNIX)
        return connected_tcp_pair(state, other);
    return make_socket_pair(state.type);
}

/// An end that closes with bytes unread resets the connection.
FileDescriptor reset_socket(const SocketState& state) {
    auto [socket, peer] = connected_pair(state);
    socket.write_all("!");
    pollfd arrived{peer.get(), POLLIN, 0};
    ::poll(&arrived, 1, 1000);
    peer.close();
    pollfd reset{socket.get(), 0, 0};
    ::poll(&reset, 1, 1000);
    return std::move(socket);
}

void refill_socket(const FileDescriptor& socket, const SocketState& state,
                   const FileDescriptor& sender) {
    if (state.messages.empty())
        return;
    set_number(sender, SO_SNDBUF, INT32_MAX / 2);
    if (state.family != AF_UNIX && state.messages[0].size() > 32768)
        set_number(socket, SO_RCVBUF, INT32_MAX / 2);
    for (const std::string& message : state.messages) {
        if (::send(sender.get(), message.data(), message.size(), MSG_DONTWAIT | MSG_NOSIGNAL) !=
            std::ssize(message))
            fail(ErrorKind::failed, "a socket here cannot hold the {} bytes that waited in it",
                 message.size());
    }
}

void finish_end(const FileDescriptor& socket, const SocketState& state) {
    set_options(socket, state);
    if (state.sends_no_more)
        ::shutdown(socket.get(), SHUT_WR);
    if (state.receives_no_more)
        ::shutdown(socket.get(), SHUT_RD);
}

void make_pair_of(const std::vector<OpenFile>& files, std::size_t index,
                  std::vector<FileDescriptor>& made) {
    const SocketState& state = *files[index].socket;
    const SocketState* other = state.peer ? &*files[*state.peer].socket : nullptr;
    auto [socket, peer] = connected_pair(state, other);
    refill_socket(socket, state, peer);
    if (other != nullptr) {
        refill_socket(peer, *other, socket);
        finish_end(peer, *other);
        made[*state.peer] = std::move(peer);
    }
    finish_end(socket, state);
    made[index] = std::move(socket);
}

}  // namespace

void make_sockets(const std::vector<OpenFile>& files, std::vector<FileDescriptor>& made,
                  const Say& say) {
    using enum SocketState::Phase;
    const auto for_each_in = [&](std::initializer_list<SocketState::Phase> phases,
                                 const auto& make) {
        for (std::size_t i = 0; i < files.size(); ++i) {
            if (files[i].socket && std::ranges::count(phases, files[i].socket->phase) != 0)
                make(i, *files[i].socket);
        }
    };
    // Connections first: each listens for a moment where the job's own listener will.
    for_each_in({paired}, [&](std::size_t i, const SocketState&) {
        if (!made[i])
            make_pair_of(files, i, made);
    });
    for_each_in({unconnected, listening, addressed}, [&](std::size_t i, const SocketState& state) {
        made[i] = new_socket(state);
        set_options(made[i], state);
        if (!state.local.empty())
            bind_socket(made[i], state, say);
        if (state.phase == listening && ::listen(made[i].get(), state.backlog) != 0)
            fail_errno("cannot take {} again", describe_address(state));
    });
    // If nothing is there any more, the job finds out when it sends.
    for_each_in({addressed}, [&](std::size_t i, const SocketState& state) {
        static_cast<void>(::connect(made[i].get(), as_address(state.remote), state.remote.size()));
    });
    for_each_in({reset},
                [&](std::size_t i, const SocketState& state) { made[i] = reset_socket(state); });
}

}  // namespace pecos::job
