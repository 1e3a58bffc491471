// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/census.hpp"
#include "job/kinds/sockets/options.hpp"
#include "job/kinds/sockets/queue.hpp"
#include "job/kinds/sockets/tcp_backlog.hpp"

namespace pecos::job {

/// What is kept of a socket from cut to cut.
struct KnownSocket {
    /// A TCP connection to another program on this machine stays so, and needs no second look.
    std::optional<SocketState> to_outsider;
    /// By the machine's id.
    std::pair<pid_t, Author> peers_author;
    /// Of what it has yet to read.
    TcpBacklog backlog;
    /// It holds an empty datagram that a peek no longer shows.
    bool hides_a_datagram = false;
};

struct SocketMemory {
    /// By inode.
    std::map<ino_t, KnownSocket> sockets;
    SocketOptions options;
    /// The job's ids of processes that have sent messages, by the machine's. They may have ended.
    std::map<pid_t, int> senders;
    /// A netlink socket, which is opened at its first use.
    FileDescriptor diagnostics;
};

/// Describes the sockets of one cut.
class SocketCensus {
public:
    SocketCensus(Census& census, SocketMemory& memory) : census_(census), memory_(memory) {}

    void add(const SeenFile& seen);
    /// Finds the connections that have both ends in the job, reads what waits in the sockets, and
    /// gives each its record.
    void finish();

private:
    struct Found {
        FileDescriptor socket;
        ino_t inode;
        KnownSocket& known;
        SocketState state = {};
        bool is_connected = false;
        /// The inode of the other end of a UNIX socket, or 0.
        std::uint64_t peer = 0;
        /// The other end will send no more.
        bool finished = false;
        std::vector<Message> messages = {};
        /// As in UnixDiagnosis.
        std::vector<std::uint32_t> callers = {};
    };

    void describe_unix(const SeenFile& seen, Found& found);
    static void describe_tcp(Found& found);
    void describe_udp(Found& found);
    void find_peers();
    void find_callers(Found& listener);
    void choose_phase(std::uint32_t index, Found& found, const std::set<std::string>& listeners);
    void read_queue(Found& found);
    void read_tcp_queue(Found& found);
    void store_messages(Found& found);
    void keep_empty_datagrams_in_sight(Found& found);
    Author author_of(const ucred& credentials);
    void find_peers_author(const SeenFile& seen, Found& found);

    Census& census_;
    SocketMemory& memory_;
    /// By index.
    std::map<std::uint32_t, Found> found_;
};

}  // namespace pecos::job
