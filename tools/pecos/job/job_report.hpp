// SPDX-License-Identifier: MIT
#pragma once

#include "control/protocol.hpp"

namespace pecos::cli {

/// This user's jobs in a pool. A default pool that is not there yet has none.
control::Json report_jobs(const std::string& pool);
void print_jobs(const control::Json& report);

}  // namespace pecos::cli
