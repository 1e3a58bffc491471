// SPDX-License-Identifier: MIT
#include "tests/jobs/client.hpp"

#include <netinet/in.h>
#include <unistd.h>
#include <array>

#include "support/fail.hpp"

namespace pecos::test {
namespace {

/// Gives a socket on which `call`, which is bind or connect, has worked, or else an empty one.
FileDescriptor loopback_socket(int (*call)(int, const sockaddr*, socklen_t), int port) {
    FileDescriptor socket(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "a socket");
    const int yes = 1;
    const timeval hang{60, 0};
    ::setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
    ::setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &hang, sizeof hang);
    const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
    if (call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0)
        socket.close();
    return socket;
}

}  // namespace

FileDescriptor listen_on_loopback(int port) {
    FileDescriptor socket = loopback_socket(::bind, port);
    if (socket && ::listen(socket.get(), 1) != 0)
        socket.close();
    return socket;
}

int unused_port() {
    static int port = 20000 + ::getpid() % 500 * 20;
    while (!listen_on_loopback(++port)) {
    }
    return port;
}

Client::Client(Launch& server, int port) {
    server.await("a connection",
                 [&] { return static_cast<bool>(socket_ = loopback_socket(::connect, port)); });
}

void Client::send(const std::string& text) const {
    if (::send(socket_.get(), text.data(), text.size(), MSG_NOSIGNAL) != std::ssize(text))
        fail_errno("cannot write to the server");
}

std::string Client::line() {
    while (received_.find("\r\n") == std::string::npos) {
        std::array<char, 4096> buffer;
        const std::size_t size = socket_.read_some(buffer);
        if (size == 0)
            return std::exchange(received_, {});
        received_.append(buffer.data(), size);
    }
    std::string first = received_.substr(0, received_.find("\r\n"));
    received_.erase(0, first.size() + 2);
    return first;
}

}  // namespace pecos::test
