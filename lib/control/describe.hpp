// SPDX-License-Identifier: MIT
#pragma once

#include "control/protocol.hpp"
#include "kmod/uapi/pecos_ioctl.h"
#include "pool/recovery.hpp"

// The JSON that describes pools and regions, the same from the daemon as from a pool file.
// docs/command.md lists the keys.
namespace pecos::control {

/// Without its regions.
Json describe_pool(const pool::Pool& pool);
Json describe_recovery(const pool::Recovery& recovery);

/// A region that no engine is using. Reads and checks its whole log.
/// Of one that a program has open, the log's entries are not read.
Json describe_stored_region(pool::Pool& pool, const pool::Region& region, bool is_open = false);
Json describe_damaged_region(const pool::Pool& pool, const pool::Region& region,
                             const std::string& problem);
Json describe_attached_region(const pool::Pool& pool, const pool::Region& region,
                              const pecos_status& status);

}  // namespace pecos::control
