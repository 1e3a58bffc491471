// SPDX-License-Identifier: MIT
#pragma once

#include "kmod/core/log.h"
#include "pool/pool.hpp"

// What is done with a region's log while no engine is using it.
namespace pecos::pool {

struct LogSurvey {
    struct LiveChunk {
        pecos_log_chunk chunk;
        /// Where its entries beyond the persisted epoch are, oldest first.
        std::vector<std::uint32_t> to_undo;
        /// The greatest ValidTill among its other entries.
        std::uint64_t greatest_kept = 0;
    };

    pecos_epoch_record epochs{};
    /// Oldest first.
    std::vector<LiveChunk> live;
    std::vector<Chunk> garbage;
    std::uint64_t entries_to_undo = 0;
    std::uint64_t bytes_to_undo = 0;
};

/// Reads the epoch record and each chunk's state, but no entry. Throws ErrorKind::damaged.
LogSurvey survey_chunks(Pool& pool, const Region& region);

/// Checks the epoch record and every live entry, and writes nothing. Throws ErrorKind::damaged.
LogSurvey survey_log(Pool& pool, const Region& region, const Progress& progress = {});

struct Recovery {
    Epoch epoch{};
    std::uint64_t entries_undone = 0;
    std::uint64_t bytes_undone = 0;
    std::chrono::nanoseconds duration{};
};

/// Takes home back to the persisted epoch. It can be interrupted and run again.
/// If anything is damaged it throws before it has written a byte.
Recovery recover(Pool& pool, const Region& region, const Progress& progress = {});

/// Makes a kept epoch the persisted one, and forgets those after it. After a crash the region is
/// as before the call, or as after it.
Recovery rewind(Pool& pool, const Region& region, Epoch epoch,
                std::uint64_t now_ns = wall_clock_ns(), const Progress& progress = {});

/// Frees a recovered region's garbage chunks, down to the one that every log keeps.
void collect_garbage(Pool& pool, const Region& region);

/// Reads home as it is now: the persisted epoch, if the region is recovered.
void read_home(Pool& pool, const Region& region, std::uint64_t offset, std::span<std::byte> bytes);

/// Reads whole pages as a recovery would leave them, and changes nothing.
void read_persisted(Pool& pool, const Region& region, std::uint64_t offset,
                    std::span<std::byte> bytes);

/// Writes to the home of an incomplete region, with no log.
void fill_home(Pool& pool, const Region& region, std::uint64_t offset,
               std::span<const std::byte> bytes);

}  // namespace pecos::pool
