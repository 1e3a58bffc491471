// SPDX-License-Identifier: MIT
#pragma once

#include <string>

// Which pool is meant when none is named.
namespace pecos::control {

/// While it lives, this thread asks pecosd for its status at most once. So choosing a pool and
/// opening it rest on one answer, which lists every region and may be long.
class OneStatus {
public:
    OneStatus();
    OneStatus(const OneStatus&) = delete;
    ~OneStatus();
};

/// PECOS_POOL; or else the daemon's pool; or else users_pool_path().
std::string default_pool_path();
/// In the user's state folder. It may not exist.
std::string users_pool_path();
/// Whether pecosd serves the pool at `path`.
bool is_served(const std::string& path);

}  // namespace pecos::control
