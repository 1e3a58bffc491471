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

/// Empty if there is no such socket, or no one to ask.
std::string ask_socket_diagnostics(FileDescriptor& kernel, const std::string& request) {
    if (!kernel)
        kernel = {::socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG),
                  "the socket diagnostics"};
    const nlmsghdr header{static_cast<__u32>(NLMSG_LENGTH(request.size())), SOCK_DIAG_BY_FAMILY,
                          NLM_F_REQUEST, 0, 0};
    kernel.write_all(bytes_of(header) + request);
    std::string reply(16384, '\0');
    reply.resize(kernel.read_some(reply));
    return from_bytes<nlmsghdr>(reply).nlmsg_type == SOCK_DIAG_BY_FAMILY
               ? reply.substr(NLMSG_HDRLEN)
               : "";
}

std::string request_for(int protocol, const std::string& source, const std::string& destination) {
    inet_diag_req_v2 request{};
    request.sdiag_family = source.size() == 6 ? AF_INET : AF_INET6;
    request.sdiag_protocol = protocol;
    request.id.idiag_sport = from_bytes<__be16>(source);
    request.id.idiag_dport = from_bytes<__be16>(destination);
    source.copy(reinterpret_cast<char*>(request.id.idiag_src), sizeof request.id.idiag_src, 2);
    destination.copy(reinterpret_cast<char*>(request.id.idiag_dst), sizeof request.id.idiag_dst, 2);
    request.id.idiag_cookie[0] = request.id.idiag_cookie[1] = INET_DIAG_NOCOOKIE;
    return bytes_of(request);
}

/// Empty if the answer lacks it.
std::string_view attribute_in(std::string_view answer, std::size_t header_size, int type) {
    for (answer.remove_prefix(std::min(header_size, answer.size()));
         answer.size() > sizeof(rtattr);) {
        const auto attribute = from_bytes<rtattr>(answer);
        if (attribute.rta_type == type)
            return answer.substr(0, attribute.rta_len).substr(sizeof attribute);
        answer.remove_prefix(
            std::clamp<std::size_t>(RTA_ALIGN(attribute.rta_len), 1, answer.size()));
    }
    return {};
}

}  // namespace

std::string socket_option(const FileDescriptor& socket, int level, int name) {
    std::array<char, 256> value;
    socklen_t size = value.size();
    return {value.data(),
            ::getsockopt(socket.get(), level, name, value.data(), &size) == 0 ? size : 0};
}

int number_option(const FileDescriptor& socket, int name) {
    return from_bytes<int>(socket_option(socket, SOL_SOCKET, name));
}

void set_number(const FileDescriptor& socket, int name, int value, int level) {
    ::setsockopt(socket.get(), level, name, &value, sizeof value);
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

const sockaddr* as_address(const std::string& bytes) {
    return reinterpret_cast<const sockaddr*>(bytes.data());
}

std::string endpoint_in(const std::string& address) {
    const auto six = from_bytes<sockaddr_in6>(address);
    const std::string host =
        six.sin6_family == AF_INET
            ? bytes_of(from_bytes<sockaddr_in>(address).sin_addr)
            : bytes_of(six.sin6_addr).substr(IN6_IS_ADDR_V4MAPPED(&six.sin6_addr) ? 12 : 0);
    return bytes_of(six.sin6_port) + host;
}

std::string address_at(int family, const std::string& endpoint) {
    const std::string host = endpoint.substr(2);
    const auto port = from_bytes<in_port_t>(endpoint);
    if (family == AF_INET)
        return bytes_of(sockaddr_in{AF_INET, port, from_bytes<in_addr>(host), {}});
    const std::string mapped = std::string(10, '\0') + "\xff\xff";
    return bytes_of(sockaddr_in6{AF_INET6, port, 0,
                                 from_bytes<in6_addr>(host.size() == 4 ? mapped + host : host), 0});
}

std::optional<int> shutdown_of_udp(FileDescriptor& diagnostics, const SocketState& state,
                                   ino_t inode) {
    // The kernel looks it up as it would for a datagram, which comes from the other end.
    const std::string to = endpoint_in(state.local),
                      from = state.remote.empty() ? to : endpoint_in(state.remote);
    const std::string answer =
        ask_socket_diagnostics(diagnostics, request_for(state.protocol, from, to));
    if (from_bytes<inet_diag_msg>(answer).idiag_inode != static_cast<std::uint32_t>(inode))
        return std::nullopt;
    return from_bytes<std::uint8_t>(
        attribute_in(answer, sizeof(inet_diag_msg), INET_DIAG_SHUTDOWN));
}

std::vector<TcpLine> tcp_sockets_at(const std::string& address) {
    const std::string port =
        fmt::format(":{:04X}", ntohs(from_bytes<sockaddr_in>(address).sin_port));
    const std::string table = try_read_whole("/proc/net/tcp").value_or("") +
                              try_read_whole("/proc/net/tcp6").value_or("");
    std::vector<TcpLine> found;
    for (const std::string_view line : split_lines(table)) {
        constexpr std::size_t local = 1, remote = 2, state = 3, inode = 9;
        const std::vector<std::string_view> words = split_words(line);
        if (words.size() > inode && words[local].ends_with(port))
            found.push_back({static_cast<int>(to_number(words[state], 16)), words[inode] != "0",
                             words[remote].starts_with(
                                 words[local].substr(0, words[local].size() - port.size()))});
    }
    return found;
}

bool is_closed_but_sending(FileDescriptor& diagnostics, const std::string& local,
                           const std::string& remote) {
    const auto found = from_bytes<inet_diag_msg>(
        ask_socket_diagnostics(diagnostics, request_for(IPPROTO_TCP, local, remote)));
    return found.idiag_state != TCP_LISTEN && found.idiag_inode == 0 && found.idiag_wqueue != 0;
}

UnixDiagnosis diagnose_unix(FileDescriptor& diagnostics, std::uint32_t inode) {
    const std::string answer = ask_socket_diagnostics(
        diagnostics, bytes_of(unix_diag_req{
                         AF_UNIX,
                         0,
                         0,
                         UINT32_MAX,
                         inode,
                         UDIAG_SHOW_PEER | UDIAG_SHOW_RQLEN | UDIAG_SHOW_VFS | UDIAG_SHOW_ICONS,
                         {~0U, ~0U}}));
    if (answer.empty())
        refuse("it has UNIX sockets, and this kernel lacks unix_diag");

    const auto attribute = [&](int type) {
        return attribute_in(answer, sizeof(unix_diag_msg), type);
    };
    std::vector<std::uint32_t> callers(attribute(UNIX_DIAG_ICONS).size() / sizeof(std::uint32_t));
    attribute(UNIX_DIAG_ICONS)
        .copy(reinterpret_cast<char*>(callers.data()), callers.size() * sizeof callers[0]);
    return {from_bytes<unix_diag_msg>(answer).udiag_state,
            static_cast<int>(from_bytes<unix_diag_rqlen>(attribute(UNIX_DIAG_RQLEN)).udiag_wqueue),
            from_bytes<std::uint8_t>(attribute(UNIX_DIAG_SHUTDOWN)),
            from_bytes<std::uint32_t>(attribute(UNIX_DIAG_PEER)),
            from_bytes<unix_diag_vfs>(attribute(UNIX_DIAG_VFS)).udiag_vfs_ino,
            callers};
}

}  // namespace pecos::job
