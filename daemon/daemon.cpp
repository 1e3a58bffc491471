// SPDX-License-Identifier: MIT
#include "daemon/daemon.hpp"

#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <csignal>

#include "daemon/control_server.hpp"
#include "daemon/journal.hpp"
#include "daemon/stop_and_go.hpp"

namespace pecos::daemon {
namespace {

/// For long work that keeps the event loop from its usual duties.
pool::Progress keep_alive(Service& service) {
    return [&service, last = std::chrono::steady_clock::now()]() mutable {
        service.logs().answer_requests();
        if (const auto now = std::chrono::steady_clock::now();
            now - last > std::chrono::seconds(1)) {
            sd_notify(0, "WATCHDOG=1");
            last = now;
        }
    };
}

void shut_down(Service& service, bool release) {
    sd_notify(0, "STOPPING=1");
    service.save_ownership();
    service.persist_all();
    if (release && service.release())
        journal(LOG_INFO, "stopped, and released {}", service.pool().name());
    else
        journal(LOG_INFO, "stopped; the module keeps {}, and its writers carry on",
                service.pool().name());
}

}  // namespace

void run_daemon(const Config& config, const Interposer& interposer) {
    // Every user must be able to reach the socket's folder and /dev/pecos.
    ::umask(022);
    std::signal(SIGPIPE, SIG_IGN);
    EpCut ep_cut;
    Service service(config, ep_cut.read_before(interposer));
    ep_cut.report(service);
    set_up_stop_and_go(config);

    EventLoop loop;
    bool release = true;
    ControlServer server(loop, config.socket, [&](const Peer& peer, std::string_view request) {
        return ep_cut.added_to(answer_request(service, config, peer, request, keep_alive(service)));
    });
    const std::array sources{
        loop.on_signal(SIGTERM, [&] { loop.stop(); }),
        loop.on_signal(SIGINT, [&] { loop.stop(); }),
        loop.on_signal(SIGUSR1,
                       [&] {
                           release = false;
                           loop.stop();
                       }),
        loop.on_readable(service.module().descriptor(), [&] { service.logs().answer_requests(); }),
        loop.every(std::chrono::seconds(1),
                   [&] {
                       service.logs().collect();
                       service.save_ownership();
                       service.observe_regions();
                       server.drop_idle_clients();
                   }),
    };

    journal(LOG_INFO, "ready: serving {}", service.pool().name());
    sd_notify(0, "READY=1");
    loop.run();
    shut_down(service, release);
}

}  // namespace pecos::daemon
