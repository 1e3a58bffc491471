// SPDX-License-Identifier: MIT
#pragma once

#include "pool/home_checksums.hpp"

// Home as a recovery or a rewind would leave it, set against its checksums. Nothing is written.
namespace pecos::pool {

/// Reads all that has checksums. Throws ErrorKind::damaged unless it is the persisted epoch.
void check_home(Pool& pool, const Region& region);

/// What the `seal` of a recovered region becomes if it goes back to a kept epoch.
HomeSeal seal_at(Pool& pool, const Region& region, HomeSeal seal, Epoch epoch);

}  // namespace pecos::pool
