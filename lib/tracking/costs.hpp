// SPDX-License-Identifier: MIT
#pragma once

#include <string>

namespace pecos::tracking {

/// Nanoseconds for one page that is in no cache. Machines differ fifteenfold in the first.
struct Costs {
    /// Protecting it, and the fault of the next write.
    double fault = 0;
    double copy = 0;
    double compare = 0;
};

/// Measured at the first call, which takes as long as some 400 faults.
const Costs& costs_here();
/// Of a copy out of another process. The same holds.
double cost_of_fetching_here();

/// For a benchmark to print beside its figures.
std::string describe_costs_here();

}  // namespace pecos::tracking
