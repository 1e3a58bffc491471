// SPDX-License-Identifier: MIT
#pragma once

#include "control/protocol.hpp"

namespace pecos::cli {

/// This user's jobs in a pool. A default pool that is not there yet has none.
control::Json report_jobs(const std::string& pool);
void print_jobs(const control::Json& report);

/// What resumes of the job, or of any if `name` is empty, have set aside. It may remove that too.
control::Json report_aside(const std::string& pool, const std::string& name, bool clears);
void print_aside(const control::Json& report);

}  // namespace pecos::cli
