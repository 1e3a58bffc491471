// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>

#include "tests/bench/statistics.hpp"
#include "tests/jobs/rig.hpp"

namespace pecos::bench {

using test::JobRig;
using test::Storage;

inline const std::string under_pecos = "pecos run --name job --epoch 100ms -- ";

void job_slowdown(Storage storage);
void job_redis();
void job_pause(Storage storage);
void job_resume(Storage storage);
void job_memory();
void job_files();
void job_beside_criu();

/// REPEATS from the environment, or else `usual`.
int repeats(int usual);

inline const char* name_of(Storage storage) {
    return storage == Storage::memory ? "tmpfs" : "disk";
}

template <typename Work>
double seconds_of(const Work& work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace pecos::bench
