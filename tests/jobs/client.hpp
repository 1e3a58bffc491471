// SPDX-License-Identifier: MIT
#pragma once

#include <optional>
#include <string>

#include "tests/jobs/launch.hpp"

namespace pecos::test {

/// A socket that listens on the loopback address. It is empty if the port is taken.
FileDescriptor listen_on_loopback(int port);
/// Below the ports that the kernel hands out, so that it stays free while its server is down.
int unused_port();

/// Talks in lines to a server of ours on the loopback address.
class Client {
public:
    /// Waits until `server` listens.
    Client(Launch& server, int port);

    void send(const std::string& text) const;
    /// Without its CRLF. At the end of the stream, whatever is left.
    std::string line();

private:
    FileDescriptor socket_;
    std::string received_;
};

}  // namespace pecos::test
