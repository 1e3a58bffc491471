// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <cstdint>

namespace pecos::bench {

/// The five workloads at about `size` bytes, with one section or transaction for each operation.
void compare_throughput(std::uint64_t size, bool sync_each);
void compare_checksums(std::uint64_t size);
void compare_section_with_mutex();
void compare_reopening();

inline double seconds_since(std::chrono::steady_clock::time_point start) {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace pecos::bench
