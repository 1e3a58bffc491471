// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/written_files.hpp"
#include "job/image/job_state.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

/// Describes the sockets of one cut.
class SocketCensus {
public:
    /// TCP connections to other programs on this machine, by inode. One stays so, and needs no
    /// second look.
    using Outsiders = std::map<ino_t, SocketState>;

    /// Brings `outsiders` up to date in link_peers().
    SocketCensus(Outsiders& outsiders, const WrittenFiles& written)
        : known_outsiders_(outsiders), written_(written) {}

    /// `index` is its place in the job's open files.
    SocketState add(const FileDescriptor& socket, ino_t inode, std::uint32_t index,
                    const KeyedText& info, const Tracee& holder);
    /// Finds the connections that have both ends in the job, and reads what waits in them.
    void link_peers(std::vector<OpenFile>& files);

private:
    struct Connection {
        FileDescriptor socket;
        std::uint32_t index;
        /// The inode of the other end of a UNIX socket, or 0.
        std::uint64_t peer = 0;
        /// The other end will send no more.
        bool finished = false;
    };

    void describe_unix(const FileDescriptor& socket, std::uint32_t index, const Tracee& holder,
                       SocketState& state);
    void describe_tcp(const FileDescriptor& socket, std::uint32_t index, SocketState& state);
    void find_peers(std::vector<OpenFile>& files) const;
    /// Postpones the cut unless all that was sent to the job's own ends has arrived.
    void require_tcp_at_rest(const std::vector<OpenFile>& files);

    Outsiders& known_outsiders_;
    const WrittenFiles& written_;
    Outsiders outsiders_;
    FileDescriptor diagnostics_;
    std::vector<Connection> connections_;
    std::map<std::uint64_t, std::uint32_t> unix_by_inode_;
};

}  // namespace pecos::job
