// SPDX-License-Identifier: MIT
// How a Pool in a file takes space from the filesystem, and gives it back.
#include <algorithm>

#include "pool/pool.hpp"
#include "support/fail.hpp"

namespace pecos::pool {
namespace {

/// Of chunks in ascending order.
std::vector<media::ByteRange> ranges_of(std::span<const Chunk> chunks, std::uint64_t chunk_size) {
    std::vector<media::ByteRange> ranges;
    for (const Chunk chunk : chunks) {
        if (ranges.empty() ||
            ranges.back().offset + ranges.back().length != raw(chunk) * chunk_size)
            ranges.push_back({raw(chunk) * chunk_size, 0});
        ranges.back().length += chunk_size;
    }
    return ranges;
}

}  // namespace

void Pool::grow_for(std::uint32_t chunks) {
    const std::uint64_t size = table_.size();
    if (chunks <= table_.available() || size == most_chunks())
        return;
    const std::uint64_t lacking = chunks - table_.available();
    const std::uint64_t for_tables = lacking / (pecos_group_chunks(chunk_shift()) - 1) + 1;
    const auto grow_by = [&](std::uint64_t more) {
        const std::uint64_t wanted = std::min<std::uint64_t>(size + more, most_chunks());
        // A growth that a crash interrupted may have left the medium large enough.
        if (host_.medium.size() < wanted * chunk_size())
            host_.medium.grow(wanted * chunk_size());
        return wanted;
    };

    pecos_pool_state state = superblock_.state();
    try {
        // By an eighth at least, so that growing is rare.
        state.chunks = grow_by(std::max(lacking + for_tables, size / 8));
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::no_space)
            throw;
        state.chunks = grow_by(lacking + for_tables);
    }
    if (state.least_chunks == 0)
        state.least_chunks = size;
    ChunkTable::create(host_, chunk_shift(), size, state.chunks);
    superblock_.commit(state);
    table_.extend(state.chunks);
}

void Pool::allocate_next(std::uint32_t chunks) {
    for (const media::ByteRange& range : ranges_of(table_.next_available(chunks), chunk_size()))
        host_.medium.allocate(range);
}

void Pool::make_available(std::uint32_t chunks) {
    grow_for(chunks);
    allocate_next(chunks);
}

void Pool::allocate_used_chunks() {
    std::vector<Chunk> used;
    for (std::uint32_t chunk = 0; chunk < table_.size(); ++chunk) {
        if (!table_.is_available(Chunk{chunk}))
            used.push_back(Chunk{chunk});
    }
    for (const media::ByteRange& range : ranges_of(used, chunk_size()))
        host_.medium.allocate(range);
}

void Pool::cut_off_free_end() {
    pecos_pool_state state = superblock_.state();
    while (state.least_chunks != 0 && state.chunks > std::max(state.least_chunks, fewest_chunks) &&
           table_.owner(Chunk{state.chunks - 1}) == PECOS_OWNER_FREE)
        --state.chunks;
    if (state.chunks == table_.size())
        return;
    // First, or a crash would leave a pool that looks truncated.
    superblock_.commit(state);
    table_.truncate(state.chunks);
    host_.medium.shrink(state.chunks * chunk_size());
}

void Pool::trim() {
    require_writable();
    if (!host_.medium.can_grow())
        return;
    cut_off_free_end();
    const std::uint32_t least = superblock_.state().least_chunks;
    std::vector<Chunk> spare;
    for (std::uint32_t index = 0; index < table_.size(); ++index) {
        const Chunk chunk{index};
        if (table_.is_available(chunk) &&
            ((least != 0 && index >= least) || unwanted_.contains(chunk)))
            spare.push_back(chunk);
    }
    unwanted_.clear();
    for (const media::ByteRange& range : ranges_of(spare, chunk_size()))
        host_.medium.discard(range);
}

}  // namespace pecos::pool
