// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "tools/vm/vm.hpp"

namespace pecos::soak {

/// Readings of the guest's memory, descriptors and log, through one phase of the soak.
class Gauges {
public:
    /// The fewest readings that judge() can tell anything from.
    static constexpr std::size_t fewest = 8;

    void read(vm::Vm& vm);
    [[nodiscard]] std::size_t count() const { return count_; }

    /// Prints a line for each gauge, and returns whether none has grown: whether all of the last
    /// quarter's readings lie above the median of the second quarter, which is past the warming up.
    [[nodiscard]] bool judge() const;

private:
    std::map<std::string, std::vector<std::int64_t>> readings_;
    std::size_t count_ = 0;
};

}  // namespace pecos::soak
