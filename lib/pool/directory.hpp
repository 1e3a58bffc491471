// SPDX-License-Identifier: MIT
#pragma once

#include <map>
#include <string>
#include <vector>

#include "kmod/core/region.h"
#include "pool/chunk_table.hpp"

namespace pecos::pool {

/// A region as the directory and the chunk table describe it.
struct Region {
    Slot slot{};
    /// "@SLOT" if the descriptor is damaged.
    std::string name;
    pecos_descriptor descriptor{};
    pecos_record record{};
    std::vector<std::uint32_t> home;
    std::vector<Chunk> log;
    /// The table of its home's checksums: all of it, or none.
    std::vector<Chunk> checksums;
    /// Why it cannot be used, or empty. Its log is checked later, by survey_log().
    std::string damage;

    [[nodiscard]] bool has_descriptor() const { return descriptor.size != 0; }
    [[nodiscard]] bool is_incomplete() const {
        return (descriptor.flags & PECOS_REGION_INCOMPLETE) != 0;
    }
};

/// For a home of so many chunks.
inline std::uint32_t checksum_chunks_for(std::uint32_t home_chunks) {
    constexpr std::uint32_t ratio = PECOS_PAGE_SIZE / sizeof(std::uint32_t);
    return (home_chunks + ratio - 1) / ratio;
}

struct Directory {
    std::map<Slot, Region> regions;
    /// Chunks that an interrupted create or remove left to no region.
    std::vector<Chunk> orphans;
    /// Slots that are damaged but own no chunk, and so were free.
    std::vector<Slot> damaged_free_slots;
};

/// Writes a directory in which every slot is free. Durable after the next fence.
void create_directory(pecos_medium& host, std::uint32_t chunk_shift);

/// Reads only. Damage to one region is recorded there, and does not keep the others from use.
Directory read_directory(pecos_medium& host, std::uint32_t chunk_shift, const ChunkTable& table,
                         std::vector<std::string>& notes);

}  // namespace pecos::pool
