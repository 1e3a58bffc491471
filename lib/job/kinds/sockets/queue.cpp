// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/queue.hpp"

#include <linux/sockios.h>
#include <list>

#include "job/kinds/sockets/queries.hpp"

namespace pecos::job {
namespace {

/// Newer than Debian 12's headers.
constexpr int carries_pidfd = 4;

void take_control_messages(msghdr& header, Message& message) {
    for (cmsghdr* part = CMSG_FIRSTHDR(&header); part != nullptr;
         part = CMSG_NXTHDR(&header, part)) {
        const std::string_view data(reinterpret_cast<const char*>(CMSG_DATA(part)),
                                    part->cmsg_len - sizeof *part);
        const int type = part->cmsg_level == SOL_SOCKET ? part->cmsg_type : 0;
        for (std::size_t at = 0; type == SCM_RIGHTS && at < data.size(); at += sizeof(int))
            message.files.emplace_back(from_bytes<int>(data.substr(at)), "a descriptor in transit");
        if (type == SCM_CREDENTIALS && from_bytes<ucred>(data).pid != 0)
            message.credentials = from_bytes<ucred>(data);
        if (type == carries_pidfd)
            ::close(from_bytes<int>(data));
    }
}

std::optional<Message> peek_once(const FileDescriptor& socket, std::span<char> buffer) {
    sockaddr_storage sender{};
    alignas(cmsghdr) std::array<char, 2048> control;
    iovec room{buffer.data(), buffer.size()};
    msghdr header{&sender, sizeof sender, &room, 1, control.data(), control.size(), 0};
    const ssize_t size =
        ::recvmsg(socket.get(), &header, MSG_PEEK | MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (size < 0)
        return std::nullopt;
    Message message{{buffer.data(), static_cast<std::size_t>(size)},
                    bytes_of(sender).substr(
                        0, header.msg_namelen > sizeof(sa_family_t) ? header.msg_namelen : 0)};
    take_control_messages(header, message);
    if ((header.msg_flags & (MSG_TRUNC | MSG_CTRUNC)) != 0)
        postpone("what waits in one of its sockets cannot be read");
    return message;
}

/// A peek that filled `buffer` has ended with some that carry descriptors. This finds how many come
/// before those: the kernel copies each write whole or not at all, and the last byte has no room.
std::size_t bytes_before_descriptors(const FileDescriptor& socket, int offset,
                                     std::span<char> buffer) {
    std::array<iovec, 2> rooms{{{buffer.data(), buffer.size() - 1}, {nullptr, 1}}};
    msghdr header{nullptr, 0, rooms.data(), rooms.size(), nullptr, 0, 0};
    set_number(socket, SO_PEEK_OFF, offset);
    return std::max<ssize_t>(::recvmsg(socket.get(), &header, MSG_PEEK | MSG_DONTWAIT), 0);
}

std::vector<Message> peek_stream(const FileDescriptor& socket, bool can_move) {
    std::vector<Message> messages;
    std::string buffer(queued_bytes(socket, SIOCINQ), '\0');
    for (std::size_t done = 0; done < buffer.size();) {
        set_number(socket, SO_PEEK_OFF, static_cast<int>(done));
        std::optional<Message> next = done == 0 || can_move
                                          ? peek_once(socket, std::span(buffer).subspan(done))
                                          : std::nullopt;
        if (!next || next->bytes.empty())
            postpone("what waits in one of its sockets cannot be read");
        const std::size_t size = next->bytes.size();
        if (const std::size_t before =
                next->files.empty() ? 0
                                    : bytes_before_descriptors(socket, static_cast<int>(done),
                                                               std::span(buffer).first(size));
            before != 0) {
            messages.push_back({next->bytes.substr(0, before), {}, {}, next->credentials});
            next->bytes.erase(0, before);
        }
        next->sender.clear();
        messages.push_back(std::move(*next));
        done += size;
    }
    return messages;
}

std::vector<Message> peek_datagrams(const FileDescriptor& socket, const SocketState& state) {
    std::vector<Message> messages;
    constexpr std::size_t longest = 8 * MiB;
    // Not cleared, so that only what is used takes memory.
    const auto room = std::make_unique_for_overwrite<char[]>(longest);
    const std::span buffer(room.get(), longest);
    set_number(socket, SO_PEEK_OFF, 0);
    // After a shutdown, an empty message cannot be told from the end.
    while (std::optional<Message> next = peek_once(socket, buffer)) {
        if (next->bytes.empty() && next->files.empty() && state.receives_no_more &&
            state.type == SOCK_SEQPACKET)
            break;
        messages.push_back(std::move(*next));
    }
    return messages;
}

}  // namespace

std::vector<Message> peek_messages(const FileDescriptor& socket, const SocketState& state) {
    const bool is_stream = state.type == SOCK_STREAM;
    if (is_stream ? queued_bytes(socket, SIOCINQ) == 0 : !has_event(socket, POLLIN))
        return {};
    if (is_stream && has_event(socket, POLLPRI))
        postpone("urgent data waits in one of its sockets");
    const std::string usual = socket_option(socket, SOL_SOCKET, SO_PEEK_OFF);
    const auto put_back = [&] { set_number(socket, SO_PEEK_OFF, from_bytes<int>(usual)); };
    try {
        std::vector<Message> messages =
            is_stream ? peek_stream(socket, !usual.empty()) : peek_datagrams(socket, state);
        put_back();
        return messages;
    } catch (const std::exception&) {
        put_back();
        throw;
    }
}

std::uint64_t Letter::lay_out(const Keep& keep) const {
    const auto at = [&](std::string_view bytes) {
        return bytes.empty() ? nullptr : reinterpret_cast<void*>(keep(bytes));
    };
    std::string control;
    if (!files_.empty()) {
        control = bytes_of(cmsghdr{CMSG_LEN(files_.size_bytes()), SOL_SOCKET, SCM_RIGHTS});
        control.append(reinterpret_cast<const char*>(files_.data()), files_.size_bytes());
    }
    auto* const data = static_cast<iovec*>(at(bytes_of(iovec{at(bytes_), bytes_.size()})));
    return keep(bytes_of(msghdr{at(to_), static_cast<socklen_t>(to_.size()), data, 1, at(control),
                                control.size(), 0}));
}

std::int64_t Letter::send(const FileDescriptor& from) const {
    std::list<std::string> kept;
    const std::uint64_t header = lay_out([&](std::string_view bytes) {
        return reinterpret_cast<std::uintptr_t>(kept.emplace_back(bytes).data());
    });
    const ssize_t sent = ::sendmsg(from.get(), reinterpret_cast<const msghdr*>(header), flags);
    return sent < 0 ? -errno : sent;
}

}  // namespace pecos::job
