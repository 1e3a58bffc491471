// SPDX-License-Identifier: MIT
#pragma once

#include "control/protocol.hpp"

namespace pecos::metrics {

/// What `pecos status --json` holds, in Prometheus's text format. docs/command.md lists the
/// metrics.
std::string to_prometheus(const control::Json& status);

}  // namespace pecos::metrics
