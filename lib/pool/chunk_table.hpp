// SPDX-License-Identifier: MIT
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kmod/core/layout.h"
#include "pool/core_medium.hpp"
#include "pool/types.hpp"

namespace pecos::pool {

/// The allocator: who owns each chunk. Every change is one word, durable after the next fence.
class ChunkTable {
public:
    /// Writes the words of the chunks from `first` up to `end` as free.
    static void create(pecos_medium& host, std::uint32_t chunk_shift, std::uint32_t first,
                       std::uint32_t end);

    /// Reads only. Throws if both copies of a word are damaged; notes it if one is.
    ChunkTable(pecos_medium& host, std::uint32_t chunk_shift, std::uint32_t chunks,
               std::vector<std::string>& notes);

    /// Makes both copies agree with what was read, and flushes all of it.
    void settle();

    /// Takes in the free chunks that create() has added.
    void extend(std::uint32_t chunks);
    /// Forgets those from there on, none of which has an owner.
    void truncate(std::uint32_t chunks);

    [[nodiscard]] std::uint32_t size() const { return owners_.size(); }
    /// PECOS_OWNER_FREE, or as pecos_owner() makes it.
    [[nodiscard]] std::uint32_t owner(Chunk chunk) const { return owners_[raw(chunk)]; }
    [[nodiscard]] std::uint32_t available() const { return available_count_; }
    [[nodiscard]] bool is_available(Chunk chunk) const { return available_[raw(chunk)]; }
    [[nodiscard]] bool has_bad_block(Chunk chunk) const { return bad_[raw(chunk)]; }

    /// What reserve() would give.
    [[nodiscard]] std::vector<Chunk> next_available(std::uint32_t most) const;
    /// Sets aside up to `most` free chunks. The medium knows nothing of it until assign().
    std::vector<Chunk> reserve(std::uint32_t most);
    void assign(Chunk chunk, std::uint32_t owner);
    /// While its region lives, a fence must come before the chunk is written to again.
    void release(Chunk chunk);

private:
    void read_group(std::uint32_t first, std::uint32_t count, std::vector<std::string>& notes);
    std::vector<std::optional<std::uint32_t>> read_copy(std::uint32_t first, std::uint32_t count,
                                                        std::uint32_t copy);
    void make_available(std::uint32_t chunk);

    pecos_medium& host_;
    std::uint32_t chunk_shift_;
    std::vector<std::uint32_t> owners_;
    std::vector<bool> available_;
    std::vector<bool> bad_;
    std::vector<Chunk> unsettled_;
    std::uint32_t available_count_ = 0;
    std::uint32_t lowest_available_ = 0;
};

}  // namespace pecos::pool
