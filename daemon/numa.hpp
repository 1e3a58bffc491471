// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

namespace pecos::daemon {

/// Moves this thread, and those that it starts, to the CPUs of `node`, or of the nearest node that
/// has any. Returns that node, or nothing if the machine has no NUMA or forbids the move.
std::optional<int> run_near_node(int node);

}  // namespace pecos::daemon
