// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "control/protocol.hpp"

namespace pecos::control {

/// PECOS_SOCKET, or else the default.
std::string daemon_socket();

/// Returns the result, or nothing if no daemon listens. Throws the daemon's error.
std::optional<Json> ask_daemon(const Json& request);
/// Throws if no daemon listens.
Json ask_running_daemon(const Json& request);

/// The reply to "status", or nothing if no daemon listens.
std::optional<Json> daemon_status();

/// The daemon's account of the pool at `path`, if it serves that one.
std::optional<Json> served_pool(const std::string& path);

}  // namespace pecos::control
