// SPDX-License-Identifier: MIT
#include "daemon/control_server.hpp"

#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>
#include <algorithm>
#include <filesystem>

#include "support/fail.hpp"

namespace pecos::daemon {
namespace {

constexpr std::ptrdiff_t most_clients_per_user = 32;
/// Below the usual limit of 1024 descriptors. The last few are kept for root.
constexpr std::size_t most_clients = 512;
constexpr unsigned most_idle_checks = 10;

FileDescriptor listen_at(const std::string& path) {
    const sockaddr_un address = control::socket_address(path);
    std::filesystem::create_directories(std::filesystem::path(path).parent_path());
    // The module admits one daemon, so a socket that is there was left by a dead one.
    if (std::filesystem::is_socket(path))
        ::unlink(path.c_str());

    FileDescriptor listener(::socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), path);
    if (::bind(listener.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
        ::chmod(path.c_str(), 0666) != 0 || ::listen(listener.get(), SOMAXCONN) != 0)
        fail_errno("cannot listen at {}", path);
    return listener;
}

std::optional<Peer> peer_of(const FileDescriptor& socket) {
    ucred credentials{};
    socklen_t length = sizeof credentials;
    if (::getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &credentials, &length) != 0)
        return std::nullopt;

    // The first call only learns the length.
    length = 0;
    ::getsockopt(socket.get(), SOL_SOCKET, SO_PEERGROUPS, nullptr, &length);
    std::vector<gid_t> groups(length / sizeof(gid_t));
    if (::getsockopt(socket.get(), SOL_SOCKET, SO_PEERGROUPS, groups.data(), &length) != 0)
        return std::nullopt;
    return Peer{credentials.uid, credentials.gid, std::move(groups)};
}

}  // namespace

ControlServer::ControlServer(EventLoop& loop, std::string path, Answer answer)
    : loop_(loop),
      path_(std::move(path)),
      answer_(std::move(answer)),
      listener_(listen_at(path_)),
      source_(loop.on_readable(listener_.get(), [this] { accept_client(); })) {}

ControlServer::~ControlServer() {
    ::unlink(path_.c_str());
}

void ControlServer::accept_client() {
    const int accepted = ::accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (accepted < 0)
        return;
    FileDescriptor socket(accepted, path_);
    const auto peer = peer_of(socket);
    if (!peer)
        return;

    const auto own = std::count_if(clients_.begin(), clients_.end(), [&](const Client& client) {
        return client.peer.uid == peer->uid;
    });
    if (own >= most_clients_per_user || (peer->uid != 0 && clients_.size() >= most_clients)) {
        const Error refusal(ErrorKind::busy, "pecosd has too many connections; try again");
        const std::string reply = control::to_text(control::error_reply(refusal)) + "\n";
        ::send(accepted, reply.data(), reply.size(), MSG_NOSIGNAL);
        return;
    }

    const auto client =
        clients_.insert(clients_.end(), {std::move(socket), *peer, nullptr, {}, {}});
    client->source = loop_.on_readable(accepted, [this, client] {
        if (serve(*client))
            clients_.erase(client);
    });
}

bool ControlServer::serve(Client& client) {
    if (client.reply.empty()) {
        std::array<char, control::longest_request> buffer;
        const ssize_t received = ::recv(client.socket.get(), buffer.data(), buffer.size(), 0);
        if (received <= 0)
            return received == 0 || errno != EAGAIN;
        client.request.append(buffer.data(), received);
        const std::size_t end = client.request.find('\n');
        if (end == std::string::npos && client.request.size() <= control::longest_request)
            return false;
        client.reply = control::to_text(answer_(client.peer, client.request.substr(0, end))) + "\n";
        client.source->watch_events(EPOLLOUT);
    }

    const ssize_t sent =
        ::send(client.socket.get(), client.reply.data(), client.reply.size(), MSG_NOSIGNAL);
    if (sent < 0)
        return errno != EAGAIN;
    client.reply.erase(0, sent);
    return client.reply.empty();
}

void ControlServer::drop_idle_clients() {
    clients_.remove_if([](Client& client) { return ++client.idle_checks > most_idle_checks; });
}

}  // namespace pecos::daemon
