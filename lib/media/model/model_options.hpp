// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>

namespace pecos::media {

/// What outlives a power cut.
enum class Domain {
    adr,   ///< what has reached the memory controller
    eadr,  ///< the caches too, but not streamed bytes before their fence
    disk,  ///< what was written before the last fence; flush() does nothing
};

struct ModelOptions {
    std::uint64_t size = 0;  ///< a multiple of 64
    Domain domain = Domain::adr;
    /// With 0, and on a disk, every store is evicted at once. That is faster, and no more certain.
    std::uint64_t cache_bytes = 32768;
    unsigned cache_ways = 8;
    /// One stored line in so many sends a recent one to the NVM for no reason. With 0, none does.
    unsigned spontaneous_eviction_period = 16;
    std::uint64_t seed = 1;
    /// Crash images need every value that is not yet certain. A run that only counts can do
    /// without.
    bool keep_history = true;
};

struct ModelCounters {
    std::uint64_t operations = 0;  ///< calls of store, stream, stream_zeros, flush and fence
    std::uint64_t line_reads = 0;  ///< from the NVM
    std::uint64_t line_writes = 0;
    std::uint64_t flushes = 0;  ///< calls
    std::uint64_t flushed_lines = 0;
    std::uint64_t fences = 0;
};

}  // namespace pecos::media
