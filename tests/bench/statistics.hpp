// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <vector>

namespace pecos::bench {

inline double percentile(std::vector<double> values, double percent) {
    std::sort(values.begin(), values.end());
    return values.at(std::min<std::size_t>(values.size() * percent / 100, values.size() - 1));
}

inline double median(const std::vector<double>& values) {
    return percentile(values, 50);
}

}  // namespace pecos::bench
