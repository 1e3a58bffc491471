// SPDX-License-Identifier: MIT
#pragma once

#include <list>

#include "daemon/event_loop.hpp"
#include "daemon/requests.hpp"

namespace pecos::daemon {

/// The control socket. Anyone may connect, so nothing here waits for a client, and each user gets
/// only a few connections for a short time.
class ControlServer {
public:
    using Answer = std::function<control::Json(const Peer&, std::string_view request)>;

    ControlServer(EventLoop& loop, std::string path, Answer answer);
    ControlServer(const ControlServer&) = delete;
    ~ControlServer();

    /// About once a second.
    void drop_idle_clients();

private:
    struct Client {
        FileDescriptor socket;
        Peer peer;
        std::unique_ptr<EventLoop::Source> source;
        std::string request;
        std::string reply;
        /// Counted in calls, not by the clock, so that the daemon's own long work drops no one.
        unsigned idle_checks = 0;
    };

    void accept_client();
    /// Returns whether the connection is finished.
    bool serve(Client& client);

    EventLoop& loop_;
    std::string path_;
    Answer answer_;
    FileDescriptor listener_;
    std::unique_ptr<EventLoop::Source> source_;
    std::list<Client> clients_;
};

}  // namespace pecos::daemon
