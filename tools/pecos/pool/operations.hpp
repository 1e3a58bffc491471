// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "control/protocol.hpp"
#include "pool/pool_file.hpp"

// What the pool, region and status commands do: through pecosd where it serves the pool, and on the
// pool itself otherwise. Each returns what --json prints.
namespace pecos::cli {

using control::Json;

/// The pool that is meant by a --pool option, which may be empty.
std::string pool_path_for(const std::string& option);

Json create_pool(const std::string& path, const pool::CreateOptions& options);
Json pool_info(const std::string& path);
Json check_pool(const std::string& path);
Json recover_pool(const std::string& path, bool accept_unsafe_shutdown, bool accept_damaged_home);

/// `pool` is the --pool option, and may be empty. `request` is as the daemon takes it.
Json create_region(const std::string& pool, const Json& request);
Json list_regions(const std::string& pool);
Json remove_region(const std::string& pool, const std::string& name);

Json machine_status();

}  // namespace pecos::cli
