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

/// Has the host start fetching some objects into its own cache.
template <typename Object>
[[gnu::always_inline]] inline void host_prefetch(const Object* first, std::size_t count = 1) {
    const auto* bytes = reinterpret_cast<const char*>(first);
    for (std::size_t offset = 0; offset < count * sizeof(Object); offset += line_size)
        __builtin_prefetch(bytes + offset);
    __builtin_prefetch(bytes + count * sizeof(Object) - 1);
    asm volatile("");  // GCC drops a call that does nothing but prefetch
}

}  // namespace pecos::model
