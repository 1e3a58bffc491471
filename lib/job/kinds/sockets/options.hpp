// SPDX-License-Identifier: MIT
#pragma once

#include "job/kinds/sockets/record.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// The options of a job's sockets. calls/commands.cpp lists them. The common ones are read at each
/// cut, and the others only once the job has set them on some socket.
class SocketOptions {
public:
    SocketOptions();

    void before_setting(PendingCall& pending, Tracer& tracer);
    void read(const FileDescriptor& socket, ino_t inode, SocketState& state);
    /// Forgets the sockets that this cut has not read.
    void finish_cut() { steps_ = std::exchange(steps_read_, {}); }

    /// For a new socket. set_options() does the rest.
    void take_over(const FileDescriptor& socket, const SocketState& state);

private:
    /// Levels and names.
    std::set<std::pair<int, int>> in_use_;
    std::map<ino_t, std::vector<SocketOption>> steps_, steps_read_;
};

/// Only those that differ: setting a buffer's size ends its tuning. A filter would drop what is put
/// back into the socket, so it is set only `at_last`.
void set_options(const FileDescriptor& socket, const SocketState& state, bool at_last);

}  // namespace pecos::job
