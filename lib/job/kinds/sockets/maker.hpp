// SPDX-License-Identifier: MIT
#pragma once

#include "job/kinds/sockets/census.hpp"

namespace pecos::job {

/// Makes a job's sockets again.
class SocketMaker {
public:
    SocketMaker(Resume& resume, SocketMemory& memory, Sockets sockets)
        : resume_(resume), memory_(memory), sockets_(std::move(sockets)) {}

    /// Throws and names an address that is taken.
    void make();
    /// Once all the job's files exist: puts back what waited, and listens, connects and shuts down.
    void fill();

private:
    /// A bound socket, and an address by which to reach it whatever has become of its name.
    struct Bound {
        FileDescriptor node;
        std::string address;
    };

    [[nodiscard]] const FileDescriptor& at(std::uint32_t index) const {
        return resume_.files.at(index);
    }
    Bound bind(const FileDescriptor& socket, const SocketState& state);
    Ends unix_pair(const SocketState& state, const SocketState* other);
    Ends through_a_listener(const SocketState& server, const SocketState& client);
    void listen_as(const Author& author, const FileDescriptor& socket, const SocketState& state);
    void connect_as(const Author& author, const FileDescriptor& socket, const std::string& address);
    FileDescriptor lone_socket(const SocketState& state);
    void make_pair(std::uint32_t index, const SocketState& state);

    // In filling.cpp.
    /// `to` is empty for its peer. Returns false if the receiver has no room.
    bool send(const FileDescriptor& from, std::uint32_t receiver, std::size_t message,
              const std::string& to);
    void fill_from_peer(std::uint32_t index, const SocketState& state);
    void fill_with_datagrams(std::uint32_t index, const SocketState& state);
    /// Empty if that address is another program's.
    FileDescriptor sender_at(const std::string& address, const SocketState& receiver);
    void connect(std::uint32_t index, const SocketState& state);

    Resume& resume_;
    SocketMemory& memory_;
    Sockets sockets_;
    std::map<std::uint32_t, Bound> bound_;
    /// They stand in for peers that had been closed.
    std::map<std::uint32_t, FileDescriptor> closed_peers_;
    /// They give accepted connections their names. By address and type.
    std::map<std::pair<std::string, int>, std::pair<FileDescriptor, Bound>> listeners_;
};

FileDescriptor new_socket(const SocketState& state);

}  // namespace pecos::job
