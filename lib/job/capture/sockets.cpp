// SPDX-License-Identifier: MIT
#include "job/capture/sockets.hpp"

#include <linux/netlink.h>
#include <linux/rtnetlink.h>
#include <linux/sock_diag.h>
#include <linux/sockios.h>
#include <linux/unix_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <set>

namespace pecos::job {
namespace {

using Phase = SocketState::Phase;

constexpr std::pair<int, int> kept_options[]{{SOL_SOCKET, SO_REUSEADDR},
                                             {SOL_SOCKET, SO_REUSEPORT},
                                             {SOL_SOCKET, SO_KEEPALIVE},
                                             {SOL_SOCKET, SO_BROADCAST},
                                             {SOL_SOCKET, SO_PASSCRED},
                                             {SOL_SOCKET, SO_OOBINLINE},
                                             {SOL_SOCKET, SO_RCVLOWAT},
                                             {SOL_SOCKET, SO_RCVTIMEO},
                                             {SOL_SOCKET, SO_SNDTIMEO},
                                             {SOL_SOCKET, SO_LINGER},
                                             {SOL_SOCKET, SO_SNDBUF},
                                             {SOL_SOCKET, SO_RCVBUF},
                                             {SOL_SOCKET, SO_TIMESTAMP},
                                             {SOL_SOCKET, SO_BINDTODEVICE},
                                             {SOL_IP, IP_TOS},
                                             {SOL_IP, IP_TTL},
                                             {SOL_IP, IP_FREEBIND},
                                             {SOL_IP, IP_PKTINFO},
                                             {SOL_IPV6, IPV6_V6ONLY},
                                             {SOL_IPV6, IPV6_RECVPKTINFO},
                                             {SOL_TCP, TCP_NODELAY},
                                             {SOL_TCP, TCP_KEEPIDLE},
                                             {SOL_TCP, TCP_KEEPINTVL},
                                             {SOL_TCP, TCP_KEEPCNT},
                                             {SOL_TCP, TCP_DEFER_ACCEPT},
                                             {SOL_TCP, TCP_FASTOPEN},
                                             {SOL_TCP, TCP_USER_TIMEOUT}};

int number_option(const FileDescriptor& socket, int name) {
    return from_bytes<int>(socket_option(socket, SOL_SOCKET, name));
}

void read_options(const FileDescriptor& socket, SocketState& state) {
    for (const auto& [level, name] : kept_options) {
        if (level != SOL_SOCKET && state.family == AF_UNIX)
            continue;
        if (std::string value = socket_option(socket, level, name); !value.empty())
            state.options.push_back({level, name, std::move(value)});
    }
}

std::string address_of(const FileDescriptor& socket, int (*get)(int, sockaddr*, socklen_t*)) {
    std::string address(sizeof(sockaddr_storage), '\0');
    socklen_t size = address.size();
    if (get(socket.get(), reinterpret_cast<sockaddr*>(address.data()), &size) != 0 ||
        size <= sizeof(sa_family_t))
        return {};
    return address.substr(0, size);
}

std::uint16_t port_in(const std::string& address) {
    return from_bytes<sockaddr_in>(address).sin_port;
}

/// The same for an IPv4 address and for its mapped IPv6 form.
std::string endpoint_in(const std::string& address) {
    const auto six = from_bytes<sockaddr_in6>(address);
    const std::string host =
        six.sin6_family == AF_INET
            ? bytes_of(from_bytes<sockaddr_in>(address).sin_addr)
            : bytes_of(six.sin6_addr).substr(IN6_IS_ADDR_V4MAPPED(&six.sin6_addr) ? 12 : 0);
    return bytes_of(six.sin6_port) + host;
}

bool is_on_this_machine(const SocketState& state) {
    const std::string host = endpoint_in(state.remote).substr(2);
    return host == endpoint_in(state.local).substr(2) || (host.size() == 4 && host[0] == 127);
}

int queued_bytes(const FileDescriptor& socket, unsigned long which) {
    int count = 0;
    return ::ioctl(socket.get(), which, &count) == 0 ? count : 0;
}

bool has_event(const FileDescriptor& socket, short event) {
    pollfd ready{socket.get(), event, 0};
    return ::poll(&ready, 1, 0) == 1 && (ready.revents & event) != 0;
}

/// Peeks from a moving offset, since one call stops at the end of a message or of a sender's run.
std::vector<std::string> unread_messages(const FileDescriptor& socket, const SocketState& state) {
    const bool is_stream = state.type == SOCK_STREAM;
    const std::size_t stream_size = queued_bytes(socket, SIOCINQ);
    if (is_stream ? stream_size == 0 : !has_event(socket, POLLIN))
        return {};
    const int usual_offset = number_option(socket, SO_PEEK_OFF);
    const auto peek_from = [&](int offset) {
        return state.family == AF_UNIX &&
               ::setsockopt(socket.get(), SOL_SOCKET, SO_PEEK_OFF, &offset, sizeof offset) == 0;
    };
    const bool can_move = peek_from(0);

    std::vector<std::string> messages;
    std::string buffer(is_stream ? stream_size : std::size_t{1} << 20, '\0');
    ssize_t size = 0;
    // After a shutdown, an empty message cannot be told from the end.
    while ((size = ::recv(socket.get(), buffer.data(), buffer.size(), MSG_PEEK | MSG_DONTWAIT)) >
               0 ||
           (size == 0 && !is_stream && !state.receives_no_more)) {
        if (!is_stream || messages.empty())
            messages.emplace_back();
        messages.back().append(buffer, 0, size);
        if (!can_move || (is_stream && messages[0].size() == stream_size))
            break;
    }
    peek_from(usual_offset);
    if (is_stream ? messages.empty() || messages[0].size() != stream_size
                  : std::ranges::count(messages, buffer.size(), &std::string::size) != 0)
        postpone("what waits in one of its sockets cannot be read");
    return messages;
}

/// The kernel lets an empty message be peeked at only once, so the next cut needs a new one.
void renew_messages(const FileDescriptor& socket, const SocketState& state,
                    const FileDescriptor& sender) {
    for (std::size_t left = state.messages.size(); left != 0; --left)
        ::recv(socket.get(), nullptr, 0, MSG_DONTWAIT);
    for (const std::string& message : state.messages)
        ::send(sender.get(), message.data(), message.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
}

struct UnixDiagnosis {
    int state = 0, backlog = 0, shutdown = 0;
    std::uint32_t peer = 0;
};

UnixDiagnosis diagnose_unix(const FileDescriptor& diagnostics, std::uint32_t inode) {
    struct {
        nlmsghdr header;
        unix_diag_req body;
    } request{{sizeof request, SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST, 0, 0},
              {AF_UNIX, 0, 0, UINT32_MAX, inode, UDIAG_SHOW_PEER | UDIAG_SHOW_RQLEN, {~0U, ~0U}}};
    diagnostics.write_all(bytes_of(request));
    std::array<char, 1024> buffer{};
    std::string_view reply(buffer.data(), diagnostics.read_some(buffer));
    if (from_bytes<nlmsghdr>(reply).nlmsg_type != SOCK_DIAG_BY_FAMILY)
        refuse("it has UNIX sockets, and this kernel lacks unix_diag");

    UnixDiagnosis found{from_bytes<unix_diag_msg>(reply.substr(NLMSG_HDRLEN)).udiag_state};
    for (reply.remove_prefix(NLMSG_SPACE(sizeof(unix_diag_msg))); reply.size() > sizeof(rtattr);) {
        const auto attribute = from_bytes<rtattr>(reply);
        const std::string_view value = reply.substr(sizeof attribute);
        if (attribute.rta_type == UNIX_DIAG_PEER)
            found.peer = from_bytes<std::uint32_t>(value);
        else if (attribute.rta_type == UNIX_DIAG_RQLEN)
            found.backlog = static_cast<int>(from_bytes<unix_diag_rqlen>(value).udiag_wqueue);
        else if (attribute.rta_type == UNIX_DIAG_SHUTDOWN)
            found.shutdown = from_bytes<std::uint8_t>(value);
        reply.remove_prefix(std::clamp<std::size_t>(RTA_ALIGN(attribute.rta_len), 1, reply.size()));
    }
    return found;
}

}  // namespace

std::string socket_option(const FileDescriptor& socket, int level, int name) {
    std::array<char, 256> value;
    socklen_t size = level == SOL_TCP && name == TCP_INFO ? value.size() : 16;
    return {value.data(),
            ::getsockopt(socket.get(), level, name, value.data(), &size) == 0 ? size : 0};
}

SocketState SocketCensus::add(const FileDescriptor& socket, std::uint32_t index,
                              const KeyedText& info, const Tracee& holder) {
    SocketState state;
    state.family = number_option(socket, SO_DOMAIN);
    state.type = number_option(socket, SO_TYPE);
    state.protocol = number_option(socket, SO_PROTOCOL);
    state.local = address_of(socket, ::getsockname);
    state.remote = address_of(socket, ::getpeername);

    const bool is_internet = state.family == AF_INET || state.family == AF_INET6;
    if (is_internet && port_in(state.local) == 0)
        state.local.clear();
    if (info.number("scm_fds") != 0)
        postpone("it has descriptors on their way through a socket");
    if (state.family == AF_UNIX)
        describe_unix(socket, index, holder, state);
    else if (is_internet && state.type == SOCK_STREAM)
        describe_tcp(socket, index, state);
    else if (is_internet && state.type == SOCK_DGRAM)
        state.phase = state.remote.empty() ? Phase::unconnected : Phase::addressed;
    else
        postpone("it has a socket that is neither UNIX, TCP nor UDP (family {})", state.family);
    if (state.phase != Phase::reset)
        read_options(socket, state);
    return state;
}

void SocketCensus::describe_unix(const FileDescriptor& socket, std::uint32_t index,
                                 const Tracee& holder, SocketState& state) {
    if (!diagnostics_)
        diagnostics_ = {::socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG),
                        "the socket diagnostics"};
    const std::uint32_t inode = socket.status().st_ino;
    const UnixDiagnosis found = diagnose_unix(diagnostics_, inode);
    unix_by_inode_[inode] = index;
    state.receives_no_more = (found.shutdown & 1) != 0;
    state.sends_no_more = (found.shutdown & 2) != 0;
    state.backlog = found.state == TCP_LISTEN ? found.backlog : 0;

    sockaddr_un peer{};
    socklen_t size = sizeof peer;
    const bool is_connected =
        ::getpeername(socket.get(), reinterpret_cast<sockaddr*>(&peer), &size) == 0;
    if (is_connected) {
        state.phase = Phase::reset;
        connections_.push_back({socket.duplicate(), index, found.peer, found.shutdown == 3});
    } else if (found.state == TCP_LISTEN) {
        state.phase = Phase::listening;
    } else if (state.type == SOCK_DGRAM && has_event(socket, POLLIN)) {
        postpone("datagrams wait in one of its sockets");
    }

    constexpr std::size_t path_at = offsetof(sockaddr_un, sun_path);
    if ((!is_connected || state.type == SOCK_DGRAM) && !state.local.empty() &&
        state.local[path_at] != '\0') {
        const std::string name = state.local.c_str() + path_at;
        if (!name.starts_with('/'))
            state.directory = read_link(proc_path(holder.tid(), "cwd"));
        // A node that the job has removed gets none again.
        struct stat node {};
        if (::lstat((state.directory + "/" + name).c_str(), &node) == 0)
            state.mode = node.st_mode;
    }
}

void SocketCensus::describe_tcp(const FileDescriptor& socket, std::uint32_t index,
                                SocketState& state) {
    const auto info = from_bytes<tcp_info>(socket_option(socket, SOL_TCP, TCP_INFO));
    // Without this, what a crash leaves of its connections would block their port for a minute.
    // It changes nothing for a socket that is in use.
    if (const int on = 1; info.tcpi_state != TCP_CLOSE)
        ::setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (info.tcpi_state == TCP_LISTEN) {
        state.phase = Phase::listening;
        state.backlog = static_cast<int>(info.tcpi_sacked);
        return;
    }
    const bool finished = has_event(socket, POLLRDHUP);
    if (info.tcpi_state == TCP_CLOSE && !finished)
        return;
    state.phase = Phase::reset;
    state.sends_no_more = info.tcpi_state != TCP_ESTABLISHED && info.tcpi_state != TCP_CLOSE_WAIT;
    const bool ended_in_order = info.tcpi_state == TCP_CLOSE && queued_bytes(socket, SIOCINQ) != 0;
    if (ended_in_order || (!state.remote.empty() && is_on_this_machine(state)))
        connections_.push_back({socket.duplicate(), index, 0, finished});
}

void SocketCensus::link_peers(std::vector<OpenFile>& files) {
    std::map<std::string, std::uint32_t> tcp_by_ends;
    std::set<std::string> listeners;
    const auto listener_key = [](const SocketState& state, const std::string& address) {
        return state.family == AF_UNIX ? address : bytes_of(port_in(address));
    };
    for (const OpenFile& file : files) {
        if (file.socket && file.socket->phase == Phase::listening)
            listeners.insert(listener_key(*file.socket, file.socket->local));
    }
    for (const Connection& connection : connections_) {
        const SocketState& state = *files[connection.index].socket;
        if (state.family != AF_UNIX && !state.remote.empty())
            tcp_by_ends[endpoint_in(state.local) + endpoint_in(state.remote)] = connection.index;
    }

    for (const Connection& connection : connections_) {
        SocketState& state = *files[connection.index].socket;
        const bool is_datagram = state.type == SOCK_DGRAM;
        if (state.family == AF_UNIX) {
            if (const auto peer = unix_by_inode_.find(connection.peer);
                peer != unix_by_inode_.end())
                state.peer = peer->second;
        } else if (const auto peer =
                       tcp_by_ends.find(endpoint_in(state.remote) + endpoint_in(state.local));
                   peer != tcp_by_ends.end()) {
            state.peer = peer->second;
            if (queued_bytes(connection.socket, SIOCOUTQNSD) != 0)
                postpone("a TCP connection inside it has data that is not yet sent");
        }

        if (is_datagram && !state.remote.empty()) {
            state.phase = Phase::addressed;
            state.peer.reset();
        } else if (state.peer || connection.finished || is_datagram) {
            state.phase = Phase::paired;
            state.messages = unread_messages(connection.socket, state);
            const auto sender =
                state.peer && std::ranges::count(state.messages, "") != 0
                    ? std::ranges::find(connections_, *state.peer, &Connection::index)
                    : connections_.end();
            if (sender != connections_.end() && !state.receives_no_more &&
                !files[sender->index].socket->sends_no_more)
                renew_messages(connection.socket, state, sender->socket);
        } else if (connection.peer == 0 && listeners.contains(listener_key(state, state.remote))) {
            postpone("it has connected to itself, and not yet accepted that connection");
        }
        if (state.phase != Phase::reset)
            read_options(connection.socket, state);
    }
    connections_.clear();
}

}  // namespace pecos::job
