// SPDX-License-Identifier: MIT
// How the socket maker puts back what waited in the sockets.
#include <netinet/in.h>
#include <netinet/udp.h>
#include <sys/syscall.h>

#include "job/kinds/sockets/maker.hpp"
#include "job/kinds/sockets/queries.hpp"

namespace pecos::job {
namespace {

[[noreturn]] void fail_to_hold(const std::string& message) {
    fail(ErrorKind::failed, "a socket here cannot hold the {} bytes that waited in it",
         message.size());
}

void widen(const FileDescriptor& sender) {
    set_number(sender, SO_SNDBUF, INT32_MAX / 2);
    set_number(sender, SO_SNDBUFFORCE, INT32_MAX / 4);
}

bool is_wildcard(const std::string& endpoint) {
    return endpoint.find_first_not_of('\0', 2) == endpoint.npos;
}

}  // namespace

bool SocketMaker::send(const FileDescriptor& from, std::uint32_t receiver, std::size_t message,
                       const std::string& to) {
    const SocketState& state = sockets_.at(receiver);
    const std::string& bytes = state.messages[message];
    const Envelope envelope =
        message < state.envelopes.size() ? state.envelopes[message] : Envelope{};
    std::vector<int> files(envelope.files.size());
    std::ranges::transform(envelope.files, files.begin(),
                           [&](std::uint32_t file) { return at(file).get(); });
    const Letter letter(bytes, to, files);
    if (state.family == AF_UNIX)
        set_number(at(receiver), SO_PASSCRED, envelope.author.has_value());
    if (!envelope.author)
        return letter.send(from) == std::ssize(bytes);
    std::int64_t sent = 0;
    resume_.as(*envelope.author, [&](Puppet& puppet) {
        memory_.senders[puppet.thread().pid()] = envelope.author->id;
        sent = envelope.author->id == 0
                   ? letter.send(from)
                   : puppet.try_call(
                         SYS_sendmsg, from.get(),
                         letter.lay_out([&](std::string_view part) { return puppet.put(part); }),
                         Letter::flags);
    });
    return sent == std::ssize(bytes);
}

void SocketMaker::fill_from_peer(std::uint32_t index, const SocketState& state) {
    const FileDescriptor& sender = state.peer ? at(*state.peer) : closed_peers_.at(index);
    if (state.family == AF_UNIX && !state.messages.empty())
        widen(sender);
    for (std::size_t i = 0; i < state.messages.size(); ++i) {
        if (state.family != AF_UNIX)
            send_whole(sender, at(index), state.messages[i]);
        else if (!send(sender, index, i, ""))
            fail_to_hold(state.messages[i]);
    }
    // An end that closes with bytes unread resets the connection.
    if (state.has_error && !state.peer && state.type != SOCK_DGRAM)
        at(index).write_all("!");
}

FileDescriptor SocketMaker::sender_at(const std::string& address, const SocketState& receiver) {
    const bool is_unix = receiver.family == AF_UNIX;
    for (const auto& [index, state] : sockets_) {
        if (address.empty() || state.type != SOCK_DGRAM || (state.family == AF_UNIX) != is_unix ||
            state.local.empty())
            continue;
        const std::string own = is_unix ? state.local : endpoint_in(state.local),
                          wanted = is_unix ? address : endpoint_in(address);
        if (own == wanted || (!is_unix && is_wildcard(own) && own.starts_with(wanted.substr(0, 2))))
            return at(index).duplicate();
    }
    SocketState closed;
    std::tie(closed.family, closed.type, closed.protocol, closed.local) =
        std::tie(receiver.family, receiver.type, receiver.protocol, address);
    FileDescriptor sender = new_socket(closed);
    if (!closed.bound_name().empty())
        bind(sender, closed);
    else if (!address.empty() && ::bind(sender.get(), as_address(address), address.size()) != 0 &&
             !is_unix)
        return {};
    return sender;
}

void SocketMaker::connect(std::uint32_t index, const SocketState& state) {
    // If nothing is there any more, the job finds out when it sends.
    const std::string& address = state.peer ? bound_.at(*state.peer).address : state.remote;
    static_cast<void>(::connect(at(index).get(), as_address(address), address.size()));
}

void SocketMaker::fill_with_datagrams(std::uint32_t index, const SocketState& state) {
    for (std::size_t i = 0; i < state.messages.size(); ++i) {
        const std::string& from = state.envelopes.at(i).sender;
        const FileDescriptor sender = sender_at(from, state);
        if (!sender)
            continue;
        widen(sender);
        if (state.family != AF_UNIX) {
            const std::string own = endpoint_in(state.local);
            set_number(sender, UDP_CORK, 0, SOL_UDP);
            set_number(sender, UDP_SEGMENT, 0, SOL_UDP);
            send(sender, index, i,
                 address_at(
                     number_option(sender, SO_DOMAIN),
                     is_wildcard(own) ? own.substr(0, 2) + endpoint_in(from).substr(2) : own));
        } else if (!send(sender, index, i, bound_.at(index).address)) {
            // Only from its peer does a socket take more than a few.
            if (state.phase == SocketState::Phase::addressed)
                connect(index, state);
            if (!send(sender, index, i, bound_.at(index).address))
                fail_to_hold(state.messages[i]);
        }
    }
}

void SocketMaker::fill() {
    using enum SocketState::Phase;
    for (const auto& [index, state] : sockets_) {
        if (state.phase == listening)
            listen_as(state.peers_author, at(index), state);
        else if (state.phase == paired)
            fill_from_peer(index, state);
        else
            fill_with_datagrams(index, state);
        for (const std::uint32_t caller : state.callers) {
            // The queue may be longer than the listener now allows.
            SocketState roomy = state;
            roomy.backlog = std::max(state.backlog, static_cast<int>(state.callers.size()));
            listen_as(sockets_.at(caller).peers_author, at(index), roomy);
            set_number(at(caller), SO_PASSCRED, 0);
            connect_as(sockets_.at(caller).caller, at(caller), bound_.at(index).address);
            listen_as(state.peers_author, at(index), state);
        }
    }
    for (const auto& [index, state] : sockets_) {
        if (state.phase == addressed) {
            // It would be given a name.
            if (state.family == AF_UNIX)
                set_number(at(index), SO_PASSCRED, 0);
            connect(index, state);
        }
    }
    for (const auto& [index, state] : sockets_) {
        if (state.phase == reset)
            continue;
        set_options(at(index), state, true);
        if (state.sends_no_more)
            ::shutdown(at(index).get(), SHUT_WR);
        if (state.receives_no_more)
            ::shutdown(at(index).get(), SHUT_RD);
    }
    closed_peers_.clear();
}

}  // namespace pecos::job
