// SPDX-License-Identifier: MIT
#pragma once

#include <map>

#include "pool/recovery.hpp"
#include "tests/support/direct_engine.hpp"

namespace pecos::test {

inline constexpr std::uint32_t small_chunk_shift = PECOS_MIN_CHUNK_SHIFT;
inline constexpr std::uint64_t small_chunk = std::uint64_t{1} << small_chunk_shift;

inline void format_small(media::Medium& medium, std::uint8_t uuid = 1) {
    pool::Pool::format(medium,
                       {.uuid = {{uuid}}, .created_ns = 1, .chunk_shift = small_chunk_shift});
}

inline std::string home_of(pool::Pool& pool, const pool::Region& region) {
    std::string bytes(region.descriptor.size, '\0');
    read_home(pool, region, 0, std::as_writable_bytes(std::span(bytes)));
    return bytes;
}

inline constexpr std::uint64_t sample_pool_size = 9 * small_chunk;
inline constexpr std::uint64_t sample_epoch = 3;

/// A pool that was left in mid-epoch, with history, two chunks to undo, garbage and free space.
/// Returns what each region held at sample_epoch, which is the persisted one.
inline std::map<std::string, std::string> make_sample_pool(media::Medium& medium) {
    format_small(medium);
    pool::Pool pool(medium, pool::Access::read_write);
    std::map<std::string, std::string> persisted;
    for (const std::uint32_t pages : {9U, 1U}) {
        const pool::Region& region = pool.create_region({.name = pages == 1 ? "small" : "large",
                                                         .size = pages * PECOS_PAGE_SIZE,
                                                         .history = {1},
                                                         .id = pages,
                                                         .created_ns = 1});
        pool.add_log_chunks(region.slot, pages == 1 ? 0 : 2);
        DirectEngine engine(pool, region);
        for (std::uint64_t epoch = 1; epoch <= sample_epoch + 2; ++epoch) {
            for (std::uint32_t page = 0; page < std::min(pages, 4U); ++page)
                engine.write((page * 2 + epoch) % pages * PECOS_PAGE_SIZE + epoch,
                             std::string(100, 'a' + epoch));
            engine.cut();
            if (epoch <= sample_epoch) {
                engine.persist(epoch);
                persisted[region.name] = home_of(pool, region);
            }
        }
    }
    return persisted;
}

}  // namespace pecos::test
