// SPDX-License-Identifier: MIT
#pragma once

#include <sys/un.h>

#include "job/restore/resume.hpp"

namespace pecos::job {

struct SocketOption {
    int level = 0, name = 0;
    std::string value;

    auto fields() { return std::tie(level, name, value); }
};

/// What comes with the bytes of a message.
struct Envelope {
    /// A sockaddr, or empty.
    std::string sender;
    /// The indices of the open files that it carries.
    std::vector<std::uint32_t> files;
    /// If the receiver is told.
    std::optional<Author> author;

    auto fields() { return std::tie(sender, files, author); }
};

struct SocketState {
    static constexpr std::string_view tag = "socket";
    enum class Phase : std::uint8_t {
        unconnected,
        listening,
        /// A datagram socket, to the open file `peer` or else to `remote`.
        addressed,
        /// To the open file `peer`, which is connected to it too, or to one that has been closed.
        paired,
        /// To the outside.
        reset,
        /// To a listener of the job that has yet to accept it.
        calling,
    };

    int family = 0, type = 0, protocol = 0;
    Phase phase{};
    /// Each is a sockaddr, or empty.
    std::string local, remote;
    /// What a relative name in `local` starts from, and the mode of its node if it has one.
    std::string directory;
    std::uint32_t mode = 0;
    int backlog = 0;
    std::optional<std::uint32_t> peer;
    /// Not yet read. Those of a stream are parted where their envelopes differ.
    std::vector<std::string> messages;
    bool sends_no_more = false, receives_no_more = false;
    std::vector<SocketOption> options;
    /// The paths that its node has now. Format 1 has only the one that `local` gives.
    std::vector<std::string> nodes;
    /// From version 4 on: one for each message.
    std::vector<Envelope> envelopes;
    /// What SO_PEERCRED says.
    Author peers_author;
    /// Its peer was closed with bytes unread, and it has yet to be told.
    bool has_error = false;
    /// Calls of setsockopt() whose effect cannot be read, in their order.
    std::vector<SocketOption> steps;
    /// Of a listener: the indices of the sockets that wait for it, and who connected each.
    std::vector<std::uint32_t> callers;
    Author caller;

    /// Empty unless it was bound to a name in a filesystem.
    [[nodiscard]] std::string bound_name() const { return path_in_address(family, local); }
    [[nodiscard]] std::string bound_path() const {
        const std::string name = bound_name();
        return name.starts_with('/') ? name : directory + "/" + name;
    }
    static std::string path_in_address(int family, const std::string& address) {
        constexpr std::size_t name_at = offsetof(sockaddr_un, sun_path);
        return family == AF_UNIX && address.size() > name_at ? address.c_str() + name_at : "";
    }
    auto fields() {
        return std::tie(family, type, protocol, phase, local, remote, directory, mode, backlog,
                        peer, messages, sends_no_more, receives_no_more, options, nodes, envelopes,
                        peers_author, has_error, steps, callers, caller);
    }
};

/// By their indices among the job's open files.
using Sockets = std::map<std::uint32_t, SocketState>;

}  // namespace pecos::job
