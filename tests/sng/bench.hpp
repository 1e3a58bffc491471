// SPDX-License-Identifier: MIT
#pragma once

#include <string>

namespace pecos::sng {

/// `part` is "speed", "growth", or empty for both.
void run_benchmark(const std::string& part);

}  // namespace pecos::sng
