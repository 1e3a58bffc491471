// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "control/protocol.hpp"

namespace pecos::control {

/// PECOS_SOCKET, or else the default.
std::string daemon_socket();

/// Returns the result, or nothing if no daemon listens. Throws the daemon's error.
std::optional<Json> ask_daemon(const Json& request);

}  // namespace pecos::control
