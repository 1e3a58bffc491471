// SPDX-License-Identifier: MIT
// Bytes on their way between two TCP sockets of a job.
//
// Only root can read a send queue. So when the sender is backed up, a cut reads all that there is
// from the receiver, and sends it again. That must never fail, so the receive buffer is held well
// below its limit, and is raised only as far as it takes.
#pragma once

#include "job/kinds/sockets/record.hpp"

namespace pecos::job {

/// Whether all that was written to either end has reached the other. Having been sent is not
/// enough: even on loopback a segment may be queued, or dropped.
bool has_nothing_on_its_way(const FileDescriptor& one, const FileDescriptor& other);
/// For a sender that writes no more: makes room, and waits a moment for `has_arrived`.
bool let_the_rest_arrive(const FileDescriptor& receiver, const std::function<bool()>& has_arrived);
/// Throws if the connection cannot hold them.
void send_whole(const FileDescriptor& sender, const FileDescriptor& receiver,
                std::string_view bytes);

/// One direction of a connection, from cut to cut.
class TcpBacklog {
public:
    /// All that the receiver has yet to read. Nothing if that has arrived, and can be peeked at.
    std::optional<std::string> collect(const FileDescriptor& sender, const FileDescriptor& receiver,
                                       bool sends_no_more);

private:
    /// As they were put back, and how many had been written and read by then.
    std::string bytes_;
    std::uint64_t written_ = 0, read_ = 0;
};

}  // namespace pecos::job
