// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace pecos {

inline constexpr std::uint64_t KiB = 1024;
inline constexpr std::uint64_t MiB = 1024 * KiB;
inline constexpr std::uint64_t GiB = 1024 * MiB;

/// Rounds up to pages of 4 KiB. A size that no limit would allow stays huge, and does not wrap to
/// 0.
constexpr std::uint64_t whole_pages(std::uint64_t bytes) {
    constexpr std::uint64_t page = 4 * KiB;
    return (std::min(bytes, UINT64_MAX / 2) + page - 1) / page * page;
}

/// Reads "4G", "4GiB", "4g", "1.5 GB" or plain bytes. Every unit is a power of 1024.
std::uint64_t parse_size(std::string_view text);
/// Reads "100ms" or "1.5s". The units are ns, us, ms, s, m or min, h and d; one is required.
std::chrono::nanoseconds parse_duration(std::string_view text);

std::string format_size(std::uint64_t bytes);
std::string format_duration(std::chrono::nanoseconds duration);

}  // namespace pecos
