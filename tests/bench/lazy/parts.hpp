// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>

namespace pecos::lazy {

/// The kernels under each policy, on this machine's memory.
void bench_real();
/// Tiled multiplication on the model of the paper's machine.
void bench_model();
/// Each checksum's speed, and the errors that it misses.
void bench_checksums();

template <typename Work>
double seconds_of(Work&& work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace pecos::lazy
