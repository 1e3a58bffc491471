// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/census.hpp"

#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "job/kinds/sockets/queries.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

using Phase = SocketState::Phase;

bool is_on_this_machine(const std::string& address, const SocketState& own) {
    const std::string host = endpoint_in(address).substr(2);
    return host == endpoint_in(own.local).substr(2) || (host.size() == 4 && host[0] == 127) ||
           host == bytes_of(in6addr_loopback);
}

std::string port_in(const std::string& address) {
    return endpoint_in(address).substr(0, 2);
}

}  // namespace

void SocketCensus::add(const SeenFile& seen) {
    const ino_t inode = seen.status.st_ino;
    Found& found =
        found_.emplace(seen.index, Found{seen.file.duplicate(), inode, memory_.sockets[inode]})
            .first->second;
    const FileDescriptor& socket = found.socket;
    SocketState& state = found.state;
    state.remote = address_of(socket, ::getpeername);
    // Its peer tells whether it is still that connection.
    if (const auto& known = found.known.to_outsider; known && known->remote == state.remote) {
        state = *known;
        return;
    }
    found.known.to_outsider.reset();
    state.family = number_option(socket, SO_DOMAIN);
    state.type = number_option(socket, SO_TYPE);
    state.protocol = number_option(socket, SO_PROTOCOL);
    state.local = address_of(socket, ::getsockname);

    const bool is_internet = state.family == AF_INET || state.family == AF_INET6;
    if (is_internet && from_bytes<sockaddr_in>(state.local).sin_port == 0)
        state.local.clear();
    if (state.family == AF_UNIX)
        describe_unix(seen, found);
    else if (is_internet && state.type == SOCK_STREAM &&
             (state.protocol == IPPROTO_TCP || state.protocol == IPPROTO_MPTCP))
        describe_tcp(found);
    else if (is_internet && state.type == SOCK_DGRAM)
        describe_udp(found);
    else
        postpone("it has a socket that is neither UNIX, TCP nor UDP (family {})", state.family);
}

void SocketCensus::describe_unix(const SeenFile& seen, Found& found) {
    SocketState& state = found.state;
    const UnixDiagnosis told = diagnose_unix(memory_.diagnostics, found.inode);
    state.receives_no_more = (told.shutdown & 1) != 0;
    state.sends_no_more = (told.shutdown & 2) != 0;
    state.has_error = has_event(found.socket, POLLERR);
    sockaddr_un peer{};
    socklen_t size = sizeof peer;
    found.is_connected =
        ::getpeername(found.socket.get(), reinterpret_cast<sockaddr*>(&peer), &size) == 0;
    std::tie(found.peer, found.finished) = std::pair(told.peer, told.shutdown == 3);
    found.callers = told.callers;
    // It may have been the job's own, and have left a message.
    if (std::ranges::count(told.callers, 0) != 0)
        postpone("it has not accepted a connection that has been closed again");
    if (told.state == TCP_LISTEN)
        std::tie(state.phase, state.backlog) = std::pair(Phase::listening, told.backlog);

    if ((found.is_connected && state.type != SOCK_DGRAM) || state.bound_name().empty())
        return;
    if (!state.bound_name().starts_with('/'))
        state.directory = read_link(proc_path(seen.holder.tid(), "cwd"));
    // The job may have renamed or removed its node, or may have been given the socket.
    state.nodes = census_.files.inventory.written.names_of_socket(told.node);
    if (const FileDescriptor node = open_place(AT_FDCWD, state.bound_path());
        state.nodes.empty() && node && S_ISSOCK(node.status().st_mode) &&
        static_cast<std::uint32_t>(node.status().st_ino) == told.node)
        state.nodes = {path_of(node)};
    if (struct stat node{}; !state.nodes.empty() && ::lstat(state.nodes[0].c_str(), &node) == 0) {
        state.mode = node.st_mode;
        if (node.st_nlink > state.nodes.size())
            postpone("its socket {} has a name that is not known", quote(state.nodes[0]));
    }
}

void SocketCensus::describe_tcp(Found& found) {
    SocketState& state = found.state;
    const auto info = from_bytes<tcp_info>(socket_option(found.socket, SOL_TCP, TCP_INFO));
    // Without this, what a crash leaves of its connections would block their port for a minute.
    // It changes nothing for a socket that is in use.
    if (info.tcpi_state != TCP_CLOSE)
        set_number(found.socket, SO_REUSEADDR, 1);
    if (info.tcpi_state == TCP_LISTEN) {
        std::tie(state.phase, state.backlog) =
            std::pair(Phase::listening, static_cast<int>(info.tcpi_sacked));
        if (info.tcpi_unacked != 0 &&
            std::ranges::any_of(tcp_sockets_at(state.local), [](const TcpLine& caller) {
                return caller.state == TCP_CLOSE_WAIT && !caller.has_holder && caller.is_from_here;
            }))
            postpone("it has not accepted a connection that has been closed again");
        return;
    }
    found.finished = has_event(found.socket, POLLRDHUP);
    if (info.tcpi_state == TCP_CLOSE && !found.finished)
        return;
    state.phase = Phase::reset;
    state.sends_no_more = info.tcpi_state != TCP_ESTABLISHED && info.tcpi_state != TCP_CLOSE_WAIT;
    state.receives_no_more =
        found.finished && (info.tcpi_state == TCP_ESTABLISHED || info.tcpi_state == TCP_FIN_WAIT1 ||
                           info.tcpi_state == TCP_FIN_WAIT2);
    const bool ended_in_order =
        info.tcpi_state == TCP_CLOSE &&
        (queued_bytes(found.socket, SIOCINQ) != 0 || !has_event(found.socket, POLLERR));
    found.is_connected =
        ended_in_order || (!state.remote.empty() && is_on_this_machine(state.remote, state));
}

void SocketCensus::describe_udp(Found& found) {
    SocketState& state = found.state;
    state.phase = state.remote.empty() ? Phase::unconnected : Phase::addressed;
    state.receives_no_more = has_event(found.socket, POLLRDHUP);
    state.sends_no_more =
        has_event(found.socket, POLLHUP) ||
        (!state.local.empty() &&
         (shutdown_of_udp(memory_.diagnostics, state, found.inode).value_or(0) & 2) != 0);
    if (!state.local.empty() &&
        from_bytes<int>(socket_option(found.socket, IPPROTO_UDP, UDP_CORK)) != 0 &&
        queued_bytes(found.socket, SIOCOUTQ) != 0)
        postpone("a UDP socket of it holds back a datagram");
}

void SocketCensus::find_peers() {
    const auto key_of = [](const Found& found, bool of_peer) {
        const SocketState& state = found.state;
        if (state.family == AF_UNIX)
            return bytes_of(of_peer ? found.peer : std::uint64_t{found.inode});
        const std::string local = endpoint_in(state.local), remote = endpoint_in(state.remote);
        return of_peer ? remote + local : local + remote;
    };
    std::map<std::string, std::uint32_t> by_key;
    for (const auto& [index, found] : found_) {
        if (found.state.family == AF_UNIX || (found.is_connected && !found.state.remote.empty()))
            by_key[key_of(found, false)] = index;
    }
    for (auto& [index, found] : found_) {
        if (const auto peer = found.is_connected ? by_key.find(key_of(found, true)) : by_key.end();
            peer != by_key.end())
            found.state.peer = peer->second;
    }
}

/// What such a socket has sent cannot be read until it has been accepted.
void SocketCensus::find_callers(Found& listener) {
    for (const std::uint32_t inode : listener.callers) {
        const auto own =
            std::ranges::find(found_, inode, [](const auto& found) { return found.second.inode; });
        if (own == found_.end())
            continue;
        if (queued_bytes(own->second.socket, SIOCOUTQ) != 0)
            postpone("it has sent to itself, and not yet accepted that connection");
        const pid_t holder = census_.seen[own->first].holder.tid();
        const KeyedText status = status_of(holder);
        own->second.state.caller = {census_.id_of(holder, "NStgid"), status.numbers("Uid").at(1),
                                    status.numbers("Gid").at(1)};
        own->second.state.phase = Phase::calling;
        listener.state.callers.push_back(own->first);
    }
}

void SocketCensus::choose_phase(std::uint32_t index, Found& found,
                                const std::set<std::string>& listeners) {
    SocketState& state = found.state;
    const bool is_mutual =
        state.peer && state.peer != index && found_.at(*state.peer).state.peer == index;
    if (state.type == SOCK_DGRAM && !is_mutual && !state.remote.empty() && found.peer != 0) {
        state.phase = Phase::addressed;
    } else if (state.type == SOCK_DGRAM && !is_mutual && state.peer) {
        postpone("a datagram socket of it is connected to one that has no name");
    } else if (state.peer || found.finished || state.type == SOCK_DGRAM) {
        state.phase = Phase::paired;
    } else if (state.family != AF_UNIX && listeners.contains(port_in(state.remote))) {
        postpone("it has connected to itself, and not yet accepted that connection");
    } else {
        state.phase = Phase::reset;
    }
}

/// TCP moves bytes while the job is held, so this makes sure of them before any are read.
void SocketCensus::read_tcp_queue(Found& found) {
    SocketState& state = found.state;
    if (state.peer) {
        const Found& sender = found_.at(*state.peer);
        if (has_nothing_on_its_way(found.socket, sender.socket))
            found.known.backlog = {};
        else if (auto bytes = found.known.backlog.collect(sender.socket, found.socket,
                                                          sender.state.sends_no_more))
            return found.messages.push_back({std::move(*bytes)});
    } else if (!found.finished) {
        // The sender may have been the job itself, and may have finished since we looked.
        const auto has_arrived = [&] {
            return !is_closed_but_sending(memory_.diagnostics, endpoint_in(state.remote),
                                          endpoint_in(state.local));
        };
        if (!has_arrived() && !let_the_rest_arrive(found.socket, has_arrived))
            postpone("a TCP connection inside it has more on its way than a cut can take");
        if (!has_event(found.socket, POLLRDHUP))
            return;
        state.phase = Phase::paired;
    }
    found.messages = peek_messages(found.socket, state);
}

void SocketCensus::read_queue(Found& found) {
    const SocketState& state = found.state;
    const bool is_udp = state.family != AF_UNIX;
    if (state.phase == Phase::listening || state.phase == Phase::reset ||
        (state.type != SOCK_DGRAM && !found.is_connected))
        return;
    // A peek would take the error away.
    if (state.type != SOCK_STREAM && has_event(found.socket, POLLERR)) {
        if (!is_udp && queued_bytes(found.socket, SIOCINQ) != 0)
            postpone("an error and messages wait in one of its sockets");
        return;
    }
    found.known.hides_a_datagram =
        found.known.hides_a_datagram && !state.receives_no_more && has_event(found.socket, POLLIN);
    if (found.known.hides_a_datagram && !is_udp)
        postpone("an empty datagram waits in one of its sockets");
    found.messages = peek_messages(found.socket, state);
    // The network may lose the others.
    if (is_udp)
        std::erase_if(found.messages, [&](const Message& message) {
            return !is_on_this_machine(message.sender, state);
        });
    else if (std::ranges::count(found.messages, "", &Message::bytes) != 0)
        found.known.hides_a_datagram = true;
}

/// By taking them all and sending them again, where that changes nothing.
void SocketCensus::keep_empty_datagrams_in_sight(Found& found) {
    const SocketState& state = found.state;
    if (!found.known.hides_a_datagram || !state.peer ||
        found_.at(*state.peer).peer != found.inode || state.receives_no_more ||
        found_.at(*state.peer).state.sends_no_more ||
        std::ranges::any_of(found.messages, [&](const Message& message) {
            return message.credentials || !message.files.empty() || message.sender != state.remote;
        }))
        return;
    for (std::size_t left = found.messages.size(); left != 0; --left)
        ::recv(found.socket.get(), nullptr, 0, MSG_DONTWAIT);
    for (const Message& message : found.messages)
        static_cast<void>(Letter(message.bytes, {}, {}).send(found_.at(*state.peer).socket));
    found.known.hides_a_datagram = false;
}

Author SocketCensus::author_of(const ucred& credentials) {
    const auto stat = TaskStat::try_read(credentials.pid);
    if (stat && !stat->is_zombie())
        memory_.senders[credentials.pid] = census_.id_of(credentials.pid);
    if (!memory_.senders.contains(credentials.pid))
        postpone("a message waits in one of its sockets that names a sender who has ended");
    return {memory_.senders.at(credentials.pid), credentials.uid, credentials.gid};
}

void SocketCensus::store_messages(Found& found) {
    SocketState& state = found.state;
    for (Message& message : found.messages) {
        if (state.phase == Phase::paired && state.type == SOCK_DGRAM &&
            message.sender != state.remote)
            postpone("a connected socket of it holds a datagram from a third");
        Envelope& envelope = state.envelopes.emplace_back(Envelope{message.sender, {}, {}});
        if (message.credentials)
            envelope.author = author_of(*message.credentials);
        state.messages.push_back(message.bytes);
        for (FileDescriptor& file : message.files)
            envelope.files.push_back(census_.add_in_transit(std::move(file)));
    }
}

/// Only a process of the job sees the job's id of one that has ended.
void SocketCensus::find_peers_author(const SeenFile& seen, Found& found) {
    const auto credentials =
        from_bytes<ucred>(socket_option(found.socket, SOL_SOCKET, SO_PEERCRED));
    auto& [pid, author] = found.known.peers_author;
    if (credentials.pid != 0 && credentials.pid != pid) {
        author = {census_.id_of(credentials.pid), credentials.uid, credentials.gid};
        const auto holder =
            std::ranges::find(census_.processes, seen.holder.pid(),
                              [](const auto& process) { return process.second.pid; });
        if (author.id == 0 && holder != census_.processes.end()) {
            Batch batch(holder->second.stub.data());
            const std::uint64_t answer = batch.room(sizeof credentials);
            batch.add(SYS_getsockopt, seen.number, SOL_SOCKET, SO_PEERCRED, answer,
                      batch.put(bytes_of(socklen_t{sizeof credentials})));
            author.id = holder->second.run(std::move(batch)).get<ucred>(answer).pid;
        }
        pid = credentials.pid;
    }
    found.state.peers_author = author;
}

void SocketCensus::finish() {
    // What is in transit may be more sockets. Their peers are found only once all are known.
    for (auto& [index, found] : found_) {
        if (found.state.family != AF_UNIX)
            continue;
        read_queue(found);
        for (const Message& message : found.messages) {
            for (const FileDescriptor& file : message.files)
                census_.add_in_transit(file.duplicate());
        }
    }
    find_peers();
    for (auto& [index, found] : found_) {
        keep_empty_datagrams_in_sight(found);
        find_callers(found);
    }

    std::set<std::string> listeners;
    for (const auto& [index, found] : found_) {
        if (found.state.phase == Phase::listening && found.state.family != AF_UNIX)
            listeners.insert(port_in(found.state.local));
    }
    std::set<ino_t> inodes;
    for (auto& [index, found] : found_) {
        SocketState& state = found.state;
        if (found.is_connected && state.phase != Phase::calling)
            choose_phase(index, found, listeners);
        if (state.family != AF_UNIX)
            state.type == SOCK_STREAM&& found.is_connected ? read_tcp_queue(found)
                                                           : read_queue(found);
        if (state.phase != Phase::reset) {
            store_messages(found);
            memory_.options.read(found.socket, found.inode, state);
        } else if (state.family != AF_UNIX && found.is_connected) {
            found.known.to_outsider = state;
        }
        if (state.family == AF_UNIX)
            find_peers_author(census_.seen[index], found);
        census_.job.open_files[index].records.put(state);
        inodes.insert(found.inode);
    }
    std::erase_if(memory_.sockets,
                  [&](const auto& known) { return !inodes.contains(known.first); });
    memory_.options.finish_cut();
}

}  // namespace pecos::job
