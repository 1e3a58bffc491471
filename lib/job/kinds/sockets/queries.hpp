// SPDX-License-Identifier: MIT
// What can be asked of one socket without changing what the job will find in it.
#pragma once

#include "job/image/file_state.hpp"
#include "job/trace/descriptor_tools.hpp"

namespace pecos::job {

/// Empty if the socket has no such option.
std::string socket_option(const FileDescriptor& socket, int level, int name);
/// At SOL_SOCKET.
int number_option(const FileDescriptor& socket, int name);
/// Those that a restore sets again.
void read_options(const FileDescriptor& socket, SocketState& state);

/// By getsockname or getpeername. Empty if it has none.
std::string address_of(const FileDescriptor& socket, int (*get)(int, sockaddr*, socklen_t*));
/// By SIOCINQ or its like.
int queued_bytes(const FileDescriptor& socket, unsigned long which);
bool has_event(const FileDescriptor& socket, short event);

std::vector<std::string> unread_messages(const FileDescriptor& socket, const SocketState& state);
/// Takes them and sends them again. The kernel lets an empty one be peeked at only once.
void renew_messages(const FileDescriptor& socket, const SocketState& state,
                    const FileDescriptor& sender);

struct UnixDiagnosis {
    int state = 0, backlog = 0, shutdown = 0;
    /// Its inode.
    std::uint32_t peer = 0;
    /// The lower half of the inode of the node that it is bound to.
    std::uint32_t node = 0;
};
/// `diagnostics` is a netlink socket, which is opened at its first use.
UnixDiagnosis diagnose_unix(FileDescriptor& diagnostics, std::uint32_t inode);

/// Whether all that was written to either end of a TCP connection has reached the other. Having
/// been sent is not enough: even on loopback a segment may be queued, or dropped.
bool has_nothing_on_its_way(const FileDescriptor& one, const FileDescriptor& other);
/// Whether the TCP socket from `local` to `remote` has been closed with bytes still to send.
/// Each is a port and then a host, as they are on the wire.
bool is_closed_but_sending(FileDescriptor& diagnostics, const std::string& local,
                           const std::string& remote);

}  // namespace pecos::job
