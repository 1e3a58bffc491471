// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace pecos::model {

using Address = std::uint64_t;

inline constexpr std::size_t line_size = 64;
using LineData = std::array<std::byte, line_size>;

/// Not the start of any line, so it marks a free slot.
inline constexpr Address no_address = ~Address{0};

/// The address of the line that holds `address`.
constexpr Address line_of(Address address) {
    return address & ~Address{line_size - 1};
}

}  // namespace pecos::model
