// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace pecos::pool {

inline constexpr std::size_t line_size = 64;

/// Compares two pages. Bit i of the result is set if their i-th lines differ.
using ComparePages = std::uint64_t (*)(const std::byte* one, const std::byte* other);

/// Those that this CPU can run, the widest first.
std::vector<ComparePages> page_comparers();

}  // namespace pecos::pool
