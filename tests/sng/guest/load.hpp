// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>

namespace pecos::sng {

/// Runs workers that keep the CPUs, memory, the disk and a region busy, and that each end as soon
/// as something is not as they left it.
int run_load(std::uint64_t boot);

/// Waits until every worker has done more. Prints the last step that was synced, then their PIDs.
int report_load();

}  // namespace pecos::sng
