// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace pecos {

/// Takes the CRC32C register on over `bytes`. The caller inverts it before and after.
std::uint32_t advance_crc32c(std::uint32_t crc, std::span<const std::byte> bytes);

}  // namespace pecos
