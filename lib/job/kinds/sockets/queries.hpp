// SPDX-License-Identifier: MIT
// What can be asked of one socket without changing what the job will find in it.
#pragma once

#include "job/kinds/sockets/record.hpp"

namespace pecos::job {

/// Empty if the socket has no such option.
std::string socket_option(const FileDescriptor& socket, int level, int name);
/// At SOL_SOCKET.
int number_option(const FileDescriptor& socket, int name);
void set_number(const FileDescriptor& socket, int name, int value, int level = SOL_SOCKET);

/// By getsockname or getpeername. Empty if it has none.
std::string address_of(const FileDescriptor& socket, int (*get)(int, sockaddr*, socklen_t*));
/// By SIOCINQ or its like.
int queued_bytes(const FileDescriptor& socket, unsigned long which);
bool has_event(const FileDescriptor& socket, short event);

const sockaddr* as_address(const std::string& bytes);
/// A port and then a host, as they are on the wire: the same for an IPv4 address and for its mapped
/// IPv6 form.
std::string endpoint_in(const std::string& address);
std::string address_at(int family, const std::string& endpoint);

struct UnixDiagnosis {
    int state = 0, backlog = 0, shutdown = 0;
    /// Its inode.
    std::uint32_t peer = 0;
    /// The lower half of the inode of the node that it is bound to.
    std::uint32_t node = 0;
    /// The inodes of those that wait to be accepted, with 0 for one that has been closed.
    std::vector<std::uint32_t> callers = {};
};
/// `diagnostics` is a netlink socket, which is opened at its first use.
UnixDiagnosis diagnose_unix(FileDescriptor& diagnostics, std::uint32_t inode);

/// Bit 0 for receiving and bit 1 for sending, or nothing if the kernel does not tell.
std::optional<int> shutdown_of_udp(FileDescriptor& diagnostics, const SocketState& state,
                                   ino_t inode);
/// The lines of /proc/net/tcp and tcp6 that have the port of that address as their own.
struct TcpLine {
    int state;
    bool has_holder, is_from_here;
};
std::vector<TcpLine> tcp_sockets_at(const std::string& address);
/// Whether the TCP socket from `local` to `remote` has been closed with bytes still to send.
/// Each is an endpoint.
bool is_closed_but_sending(FileDescriptor& diagnostics, const std::string& local,
                           const std::string& remote);

}  // namespace pecos::job
