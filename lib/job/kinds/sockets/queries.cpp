// SPDX-License-Identifier: MIT
#include "job/kinds/sockets/queries.hpp"

#include <linux/inet_diag.h>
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

#include "job/trace/procfs.hpp"

namespace pecos::job {
namespace {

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

/// The kernel's tcp_info, which goes on beyond the C library's.
struct TcpCounts {
    std::array<char, 120> earlier;
    std::uint64_t bytes_acked, bytes_received;
};

/// Empty if there is no such socket, or no one to ask.
std::string ask_socket_diagnostics(FileDescriptor& kernel, const std::string& request) {
    if (!kernel)
        kernel = {::socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG),
                  "the socket diagnostics"};
    const nlmsghdr header{static_cast<__u32>(NLMSG_LENGTH(request.size())), SOCK_DIAG_BY_FAMILY,
                          NLM_F_REQUEST, 0, 0};
    kernel.write_all(bytes_of(header) + request);
    std::string reply(1024, '\0');
    reply.resize(kernel.read_some(reply));
    return from_bytes<nlmsghdr>(reply).nlmsg_type == SOCK_DIAG_BY_FAMILY
               ? reply.substr(NLMSG_HDRLEN)
               : "";
}

}  // namespace

std::string socket_option(const FileDescriptor& socket, int level, int name) {
    std::array<char, 256> value;
    socklen_t size = level == SOL_TCP && name == TCP_INFO ? value.size() : 16;
    return {value.data(),
            ::getsockopt(socket.get(), level, name, value.data(), &size) == 0 ? size : 0};
}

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

void renew_messages(const FileDescriptor& socket, const SocketState& state,
                    const FileDescriptor& sender) {
    for (std::size_t left = state.messages.size(); left != 0; --left)
        ::recv(socket.get(), nullptr, 0, MSG_DONTWAIT);
    for (const std::string& message : state.messages)
        ::send(sender.get(), message.data(), message.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
}

bool has_nothing_on_its_way(const FileDescriptor& one, const FileDescriptor& other) {
    // The queues come first, so that an acknowledgement in between makes the sum too high.
    std::uint64_t missing = queued_bytes(one, SIOCOUTQ) + queued_bytes(other, SIOCOUTQ);
    if (missing == 0)
        return true;
    // Bytes that wait only for a delayed acknowledgement have arrived.
    for (const FileDescriptor* end : {&one, &other}) {
        const auto counts = from_bytes<TcpCounts>(socket_option(*end, SOL_TCP, TCP_INFO));
        missing += counts.bytes_acked - counts.bytes_received;
    }
    // The end that connected counts its SYN as acknowledged, and no end counts one as received.
    return missing == 1;
}

bool is_closed_but_sending(FileDescriptor& diagnostics, const std::string& local,
                           const std::string& remote) {
    inet_diag_req_v2 request{};
    request.sdiag_family = local.size() == 6 ? AF_INET : AF_INET6;
    request.sdiag_protocol = IPPROTO_TCP;
    request.id.idiag_sport = from_bytes<__be16>(local);
    request.id.idiag_dport = from_bytes<__be16>(remote);
    local.copy(reinterpret_cast<char*>(request.id.idiag_src), sizeof request.id.idiag_src, 2);
    remote.copy(reinterpret_cast<char*>(request.id.idiag_dst), sizeof request.id.idiag_dst, 2);
    request.id.idiag_cookie[0] = request.id.idiag_cookie[1] = INET_DIAG_NOCOOKIE;
    const auto found =
        from_bytes<inet_diag_msg>(ask_socket_diagnostics(diagnostics, bytes_of(request)));
    return found.idiag_state != TCP_LISTEN && found.idiag_inode == 0 && found.idiag_wqueue != 0;
}

UnixDiagnosis diagnose_unix(FileDescriptor& diagnostics, std::uint32_t inode) {
    const std::string answer = ask_socket_diagnostics(
        diagnostics, bytes_of(unix_diag_req{AF_UNIX,
                                            0,
                                            0,
                                            UINT32_MAX,
                                            inode,
                                            UDIAG_SHOW_PEER | UDIAG_SHOW_RQLEN | UDIAG_SHOW_VFS,
                                            {~0U, ~0U}}));
    if (answer.empty())
        refuse("it has UNIX sockets, and this kernel lacks unix_diag");

    std::string_view reply = answer;
    UnixDiagnosis found{from_bytes<unix_diag_msg>(reply).udiag_state};
    for (reply.remove_prefix(sizeof(unix_diag_msg)); reply.size() > sizeof(rtattr);) {
        const auto attribute = from_bytes<rtattr>(reply);
        const std::string_view value = reply.substr(sizeof attribute);
        if (attribute.rta_type == UNIX_DIAG_PEER)
            found.peer = from_bytes<std::uint32_t>(value);
        else if (attribute.rta_type == UNIX_DIAG_RQLEN)
            found.backlog = static_cast<int>(from_bytes<unix_diag_rqlen>(value).udiag_wqueue);
        else if (attribute.rta_type == UNIX_DIAG_VFS)
            found.node = from_bytes<unix_diag_vfs>(value).udiag_vfs_ino;
        else if (attribute.rta_type == UNIX_DIAG_SHUTDOWN)
            found.shutdown = from_bytes<std::uint8_t>(value);
        reply.remove_prefix(std::clamp<std::size_t>(RTA_ALIGN(attribute.rta_len), 1, reply.size()));
    }
    return found;
}

}  // namespace pecos::job
