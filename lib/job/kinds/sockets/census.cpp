// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/census.hpp"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/un.h>
#include <set>

#include "job/kinds/sockets/queries.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

using Phase = SocketState::Phase;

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

}  // namespace

SocketState SocketCensus::add(const FileDescriptor& socket, ino_t inode, std::uint32_t index,
                              const KeyedText& info, const Tracee& holder) {
    // Its peer tells whether it is still that connection.
    if (const auto known = known_outsiders_.find(inode);
        known != known_outsiders_.end() &&
        known->second.remote == address_of(socket, ::getpeername))
        return outsiders_[inode] = known->second;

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

    if ((is_connected && state.type != SOCK_DGRAM) || state.bound_name().empty())
        return;
    if (!state.bound_name().starts_with('/'))
        state.directory = read_link(proc_path(holder.tid(), "cwd"));
    // The job may have renamed or removed its node, or may have been given the socket.
    state.nodes = written_.names_of_socket(found.node);
    if (const FileDescriptor node = open_place(AT_FDCWD, state.bound_path());
        state.nodes.empty() && node && S_ISSOCK(node.status().st_mode) &&
        static_cast<std::uint32_t>(node.status().st_ino) == found.node)
        state.nodes = {path_of(node)};
    if (struct stat node{}; !state.nodes.empty() && ::lstat(state.nodes[0].c_str(), &node) == 0) {
        state.mode = node.st_mode;
        if (node.st_nlink > state.nodes.size())
            postpone("its socket {} has a name that is not known", quote(state.nodes[0]));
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

void SocketCensus::find_peers(std::vector<OpenFile>& files) const {
    std::map<std::string, std::uint32_t> tcp_by_ends;
    for (const Connection& connection : connections_) {
        const SocketState& state = *files[connection.index].socket;
        if (state.family != AF_UNIX && !state.remote.empty())
            tcp_by_ends[endpoint_in(state.local) + endpoint_in(state.remote)] = connection.index;
    }
    const auto link = [](SocketState& state, const auto& sockets, const auto& key) {
        if (const auto peer = sockets.find(key); peer != sockets.end())
            state.peer = peer->second;
    };
    for (const Connection& connection : connections_) {
        SocketState& state = *files[connection.index].socket;
        if (state.family == AF_UNIX)
            link(state, unix_by_inode_, connection.peer);
        else
            link(state, tcp_by_ends, endpoint_in(state.remote) + endpoint_in(state.local));
    }
}

void SocketCensus::require_tcp_at_rest(const std::vector<OpenFile>& files) {
    for (Connection& connection : connections_) {
        const SocketState& state = *files[connection.index].socket;
        if (state.family == AF_UNIX)
            continue;
        bool at_rest = true;
        if (state.peer) {
            const auto peer = std::ranges::find(connections_, *state.peer, &Connection::index);
            at_rest = has_nothing_on_its_way(connection.socket, peer->socket);
        } else if (!connection.finished) {
            // The sender may have been the job itself, and may have finished since we looked.
            at_rest = !is_closed_but_sending(diagnostics_, endpoint_in(state.remote),
                                             endpoint_in(state.local));
            connection.finished = has_event(connection.socket, POLLRDHUP);
        }
        if (!at_rest)
            postpone("a TCP connection inside it has data on its way");
    }
}

void SocketCensus::link_peers(std::vector<OpenFile>& files) {
    find_peers(files);
    // TCP moves bytes while the job is held, so this comes before any of them are read.
    require_tcp_at_rest(files);

    std::set<std::string> listeners;
    const auto listener_key = [](const SocketState& state, const std::string& address) {
        return state.family == AF_UNIX ? address : bytes_of(port_in(address));
    };
    for (const OpenFile& file : files) {
        if (file.socket && file.socket->phase == Phase::listening)
            listeners.insert(listener_key(*file.socket, file.socket->local));
    }
    for (const Connection& connection : connections_) {
        SocketState& state = *files[connection.index].socket;
        const bool is_datagram = state.type == SOCK_DGRAM;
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
        else if (state.family != AF_UNIX && !state.remote.empty())
            outsiders_[connection.socket.status().st_ino] = state;
    }
    known_outsiders_ = std::move(outsiders_);
    connections_.clear();
}

}  // namespace pecos::job
