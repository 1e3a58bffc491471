// SPDX-License-Identifier: MIT
// The messages that wait in a socket.
#pragma once

#include "job/kinds/sockets/record.hpp"

namespace pecos::job {

struct Message {
    std::string bytes, sender = {};
    std::vector<FileDescriptor> files = {};
    std::optional<ucred> credentials = {};
};

/// They stay there. The kernel lets an empty datagram be peeked at only once.
std::vector<Message> peek_messages(const FileDescriptor& socket, const SocketState& state);

/// What sendmsg() takes, with the descriptors that it carries.
class Letter {
public:
    /// `keep` puts bytes where the sender will find them, and returns their address.
    using Keep = std::function<std::uint64_t(std::string_view)>;

    Letter(std::string_view bytes, std::string_view to, std::span<const int> files)
        : bytes_(bytes), to_(to), files_(files) {}

    /// Returns the address of its msghdr.
    [[nodiscard]] std::uint64_t lay_out(const Keep& keep) const;
    /// By this process. Returns the result, or the negative errno.
    [[nodiscard]] std::int64_t send(const FileDescriptor& from) const;

    static constexpr int flags = MSG_DONTWAIT | MSG_NOSIGNAL;

private:
    std::string_view bytes_, to_;
    std::span<const int> files_;
};

}  // namespace pecos::job
