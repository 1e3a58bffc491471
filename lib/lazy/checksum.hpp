// SPDX-License-Identifier: MIT
#pragma once

#include <pecos/lazy.hpp>
#include <string_view>

namespace pecos::lazy {

inline constexpr std::array all_checksums{Checksum::crc32c, Checksum::modular, Checksum::parity,
                                          Checksum::modular_and_parity, Checksum::adler32};

/// Throws for a value that is none of them.
std::string_view name_of(Checksum checksum);

/// Extends `value`, the checksum of `position` bytes, over `bytes`.
std::uint64_t extend(Checksum checksum, std::uint64_t value, std::uint64_t position,
                     std::span<const std::byte> bytes, unsigned lanes);

std::uint32_t crc32c_of(std::span<const std::byte> bytes);

}  // namespace pecos::lazy
