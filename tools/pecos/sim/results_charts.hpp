// SPDX-License-Identifier: MIT
#pragma once

#include "tools/pecos/sim/report.hpp"

namespace pecos::sim {

/// The charts that a report's results call for, as HTML.
std::string results_charts(const Report& report);

}  // namespace pecos::sim
