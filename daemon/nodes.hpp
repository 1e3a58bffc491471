// SPDX-License-Identifier: MIT
#pragma once

#include <optional>
#include <string>

#include "pool/pool.hpp"

// The entries of /dev/pecos, which the kernel makes and which people may change.
namespace pecos::daemon {

/// As chown and chmod have left it. Nothing if the node is gone.
std::optional<pool::Ownership> node_ownership(const std::string& region);

/// Puts a link that leads nowhere in the node's place. Without it, a program that opens the node
/// with O_CREAT would start afresh on an ordinary file in RAM.
void block_node(const std::string& region);
void unblock_node(const std::string& region);

/// Unblocks it, and throws if anything else is in the node's place.
void clear_node(const std::string& region);

}  // namespace pecos::daemon
