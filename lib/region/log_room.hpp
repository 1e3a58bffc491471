// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <cstdint>

#include "kmod/uapi/pecos_format.h"

namespace pecos::region {

/// What a heap must leave of its pool, so that one section can still empty it. All in chunks.
class LogRoom {
public:
    /// `free` counts those that the pool can still grow by.
    LogRoom(std::uint64_t free, std::uint64_t own_home) : room_(free + 1), own_home_(own_home) {}

    /// For each region of the pool. All of a log but one chunk comes back once it is collected.
    void count_region(std::uint64_t home, std::uint64_t log) {
        largest_home_ = std::max(largest_home_, home);
        room_ += log - std::min<std::uint64_t>(log, 1);
    }

    /// In bytes, and never less than the home that it has.
    [[nodiscard]] std::uint64_t largest_size() const {
        const std::uint64_t total = own_home_ + room_;
        const std::uint64_t beside_largest = total - std::min(total, log_for(largest_home_));
        std::uint64_t home = std::min(beside_largest, total * 64 / 129);
        while (home != 0 && home + log_for(home) > total)
            --home;
        return std::max(home, own_home_) << PECOS_CHUNK_SHIFT;
    }

private:
    /// A page takes 4128 bytes of log at most, and the end of a chunk may stay unused.
    static std::uint64_t log_for(std::uint64_t home) { return home + home / 64 + 1; }

    std::uint64_t room_;
    std::uint64_t own_home_;
    std::uint64_t largest_home_ = 0;
};

}  // namespace pecos::region
