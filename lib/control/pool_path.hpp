// SPDX-License-Identifier: MIT
#pragma once

#include <string>

// Which pool is meant when none is named.
namespace pecos::control {

/// PECOS_POOL; or else the daemon's pool; or else users_pool_path().
std::string default_pool_path();
/// In the user's state folder. It may not exist.
std::string users_pool_path();
/// Whether pecosd serves the pool at `path`.
bool is_served(const std::string& path);

}  // namespace pecos::control
