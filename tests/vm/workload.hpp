// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <cstdint>
#include <string>

// The crash workload, as both the guest that runs it and the host that judges it know it.
//
// Each thread takes numbered steps that a seed fixes, on bytes that no other thread writes, though
// on pages that they share. So the step counts in a region's header say what all of it must hold.
namespace pecos::workload {

inline constexpr unsigned threads = 3;
/// Not a whole number of chunks.
inline constexpr std::uint64_t region_size = (3 << 20) + 8192;

/// The timer cuts this one, at any instant.
inline constexpr const char* timed_region = "timed";
/// The workload cuts this one, whenever each thread has taken this many more steps.
inline constexpr const char* owned_region = "owned";
inline constexpr std::uint64_t steps_per_epoch = 40;

struct alignas(64) Progress {
    std::uint64_t done;
    /// The next thread's count, as this thread last read it. No instant has that one behind it.
    std::uint64_t seen;
};
using Header = std::array<Progress, threads>;

struct Step {
    enum class Way {
        store,  ///< one word, through the mapping
        write,  ///< write(2) to the region
        read,   ///< read(2) into the mapping, which alone may be cut midway
    };
    Way way;
    std::uint64_t offset;
    std::string bytes;
};

/// Steps count from 1.
Step step(std::uint64_t seed, unsigned thread, std::uint64_t number);

using Counts = std::array<std::uint64_t, threads>;

/// The region's epochs, between two readings of the counts. After an fsync, `executing` is 0.
struct Sample {
    std::string region;
    Counts before{};
    std::uint64_t executing = 0;
    std::uint64_t persisted = 0;
    std::uint64_t early_persists = 0;
    Counts after{};

    [[nodiscard]] std::string line() const;
    static Sample parse(const std::string& line);
};

}  // namespace pecos::workload
