// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <type_traits>

namespace pecos::pool {

enum class Chunk : std::uint32_t {};
/// A region's place in the directory.
enum class Slot : std::uint32_t {};
enum class Epoch : std::uint64_t {};

template <typename Id>
constexpr std::underlying_type_t<Id> raw(Id id) {
    return static_cast<std::underlying_type_t<Id>>(id);
}

/// Called now and then during long work.
using Progress = std::function<void()>;

inline std::uint64_t wall_clock_ns() {
    return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

}  // namespace pecos::pool
