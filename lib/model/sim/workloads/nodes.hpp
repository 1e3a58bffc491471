// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/basics.hpp"

/// Where the fields of the built-in structures lie, from the start of a node.
namespace pecos::sim::nodes {

namespace list {
inline constexpr Address key = 0, next = 8, value = 16, size = 32;
}

namespace red_black {
inline constexpr Address key = 0, value = 8, parent = 16, red = 24, size = 64;
/// 0 is left and 1 is right.
constexpr Address child(unsigned side) {
    return 32 + 8 * side;
}
}  // namespace red_black

namespace b_plus {
inline constexpr Address count = 0, inner = 8, size = 256;
inline constexpr std::uint64_t most_keys = 14;
constexpr Address key(std::uint64_t index) {
    return 16 + 8 * index;
}
/// A child, or in a leaf a value. A leaf's last slot points to the next leaf.
constexpr Address slot(std::uint64_t index) {
    return key(most_keys) + 8 * index;
}
}  // namespace b_plus

}  // namespace pecos::sim::nodes
