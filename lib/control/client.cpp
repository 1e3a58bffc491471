// SPDX-License-Identifier: MIT
#include "control/client.hpp"

#include <sys/socket.h>
#include <unistd.h>
#include <cstdlib>

#include "control/pool_path.hpp"
#include "pool/pool_file.hpp"
#include "support/fail.hpp"
#include "support/file_descriptor.hpp"
#include "support/units.hpp"

namespace pecos::control {
namespace {

struct KeptStatus {
    unsigned keepers = 1;
    bool was_asked = false;
    std::optional<Json> reply;
};

/// A pointer, since a pool may be opened while the thread's own objects are being destroyed.
constinit thread_local KeptStatus* kept_status = nullptr;

}  // namespace

std::string daemon_socket() {
    const char* path = ::secure_getenv("PECOS_SOCKET");
    return path != nullptr && *path != '\0' ? path : default_socket;
}

std::optional<Json> ask_daemon(const Json& request) {
    const std::string path = daemon_socket();
    const sockaddr_un address = socket_address(path);
    const FileDescriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), path);
    if (::connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
        if (errno == ENOENT || errno == ECONNREFUSED)
            return std::nullopt;
        fail_errno("cannot reach pecosd at {}", path);
    }

    const std::string line = to_text(request) + "\n";
    parse_request(line);
    // A daemon that turns us away has answered already, and its answer says why.
    if (::send(socket.get(), line.data(), line.size(), MSG_NOSIGNAL) < 0 && errno != EPIPE)
        fail_errno("cannot write to pecosd at {}", path);

    std::string reply;
    std::array<char, 16 * KiB> buffer;
    while (!reply.ends_with('\n') && reply.size() < 64 * MiB) {
        const ssize_t done =
            TEMP_FAILURE_RETRY(::recv(socket.get(), buffer.data(), buffer.size(), 0));
        if (done <= 0)
            break;
        reply.append(buffer.data(), done);
    }
    return unwrap_reply(reply);
}

Json ask_running_daemon(const Json& request) {
    auto result = ask_daemon(request);
    if (!result)
        fail(ErrorKind::failed, "pecosd has stopped; start it, and try again");
    return std::move(*result);
}

OneStatus::OneStatus() {
    if (kept_status != nullptr)
        ++kept_status->keepers;
    else
        kept_status = new KeptStatus;
}

OneStatus::~OneStatus() {
    if (--kept_status->keepers == 0)
        delete std::exchange(kept_status, nullptr);
}

std::optional<Json> daemon_status() {
    const OneStatus at_least_for_this_call;
    if (!kept_status->was_asked)
        kept_status->reply = ask_daemon({{"command", "status"}});
    kept_status->was_asked = true;
    return kept_status->reply;
}

std::optional<Json> served_pool(const std::string& path) {
    // The use of a pool file on a disk never depends on the daemon's health.
    if (pool::is_file_on_disk(path))
        return std::nullopt;
    const auto status = daemon_status();
    if (!status || !pool::is_same_pool(path, status->at("pool").at("path")))
        return std::nullopt;
    return std::optional<Json>(std::in_place, status->at("pool"));
}

}  // namespace pecos::control
