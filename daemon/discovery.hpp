// SPDX-License-Identifier: MIT
#pragma once

#include <string>

#include "daemon/config.hpp"

namespace pecos::daemon {

/// The pool's path: as configured, or by its namespace's UUID, or else the only DAX device that
/// holds a pool. Waits for devices, which appear late in a boot.
std::string locate_pool(const Config& config);

}  // namespace pecos::daemon
