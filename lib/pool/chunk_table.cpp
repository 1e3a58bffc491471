// SPDX-License-Identifier: MIT
#include "pool/chunk_table.hpp"

#include <algorithm>

#include "kmod/core/record.h"
#include "support/fail.hpp"

namespace pecos::pool {
namespace {

template <typename Visit>
void for_each_group(std::uint32_t chunk_shift, std::uint64_t first, std::uint64_t end,
                    const Visit& visit) {
    const std::uint64_t group = pecos_group_chunks(chunk_shift);
    for (std::uint64_t count = 0; first < end; first += count) {
        count = std::min(group - first % group, end - first);
        visit(first, count);
    }
}

}  // namespace

void ChunkTable::create(pecos_medium& host, std::uint32_t chunk_shift, std::uint32_t start,
                        std::uint32_t end) {
    for_each_group(chunk_shift, start, end, [&](std::uint32_t first, std::uint32_t count) {
        std::vector<std::uint64_t> words(count);
        for (std::uint32_t copy = 0; copy < PECOS_TABLE_COPIES; ++copy) {
            const std::uint64_t offset = pecos_table_offset(chunk_shift, first, copy);
            for (std::uint32_t i = 0; i < count; ++i)
                words[i] = pecos_seal(offset + i * sizeof(std::uint64_t), PECOS_OWNER_FREE);
            pecos_stream(&host, offset, words.data(), count * sizeof(std::uint64_t));
        }
    });
}

ChunkTable::ChunkTable(pecos_medium& host, std::uint32_t chunk_shift, std::uint32_t chunks,
                       std::vector<std::string>& notes)
    : host_(host), chunk_shift_(chunk_shift), owners_(chunks), available_(chunks), bad_(chunks) {
    for (const media::ByteRange& bad : host.medium.health().bad_blocks) {
        for (std::uint64_t chunk = bad.offset >> chunk_shift;
             chunk < chunks && (chunk << chunk_shift) < bad.offset + bad.length; ++chunk)
            bad_[chunk] = true;
    }
    for_each_group(chunk_shift, 0, chunks, [&](std::uint32_t first, std::uint32_t count) {
        read_group(first, count, notes);
    });
}

std::vector<std::optional<std::uint32_t>> ChunkTable::read_copy(std::uint32_t first,
                                                                std::uint32_t count,
                                                                std::uint32_t copy) {
    const std::uint64_t start = pecos_table_offset(chunk_shift_, first, copy);
    std::vector<std::uint64_t> words(count);
    const bool loaded = pecos_load(&host_, start, words.data(), count * sizeof words[0]) == 0;

    std::vector<std::optional<std::uint32_t>> owners(count);
    for (std::uint32_t i = 0; i < count; ++i) {
        const std::uint64_t offset = start + i * sizeof words[0];
        // Word by word around a poisoned line.
        if ((loaded || pecos_load(&host_, offset, &words[i], sizeof words[i]) == 0) &&
            pecos_is_sealed(offset, words[i]))
            owners[i] = static_cast<std::uint32_t>(words[i]);
    }
    host_.check(0);
    return owners;
}

void ChunkTable::read_group(std::uint32_t first, std::uint32_t count,
                            std::vector<std::string>& notes) {
    const auto primary = read_copy(first, count, 0);
    const auto mirror = read_copy(first, count, 1);
    std::uint32_t damaged = 0;
    for (std::uint32_t i = 0; i < count; ++i) {
        const std::uint32_t chunk = first + i;
        // Whole copies differ only where a crash met a change, and then either is right.
        const auto owner = primary[i] ? primary[i] : mirror[i];
        if (!owner || (*owner != PECOS_OWNER_FREE &&
                       (i == 0 || pecos_owner_slot(*owner) >= pecos_slot_count(chunk_shift_))))
            fail(ErrorKind::damaged,
                 "the chunk table of {} is damaged: the owner of chunk {} is lost",
                 host_.medium.name(), chunk);
        owners_[chunk] = *owner;
        damaged += !primary[i] || !mirror[i];
        if (primary[i] != mirror[i])
            unsettled_.push_back(Chunk{chunk});
        if (i != 0 && *owner == PECOS_OWNER_FREE)
            make_available(chunk);
    }
    if (damaged != 0)
        notes.push_back(fmt::format(
            "words of the chunk table are damaged ({}); the other copy stands in", damaged));
}

void ChunkTable::settle() {
    for (const Chunk chunk : std::exchange(unsettled_, {}))
        assign(chunk, owner(chunk));
    for_each_group(chunk_shift_, 0, size(), [&](std::uint32_t first, std::uint32_t count) {
        for (std::uint32_t copy = 0; copy < PECOS_TABLE_COPIES; ++copy) {
            const std::uint64_t offset = pecos_table_offset(chunk_shift_, first, copy);
            pecos_flush(&host_, offset, count * sizeof(std::uint64_t));
        }
    });
}

void ChunkTable::extend(std::uint32_t chunks) {
    const std::uint32_t before = size();
    owners_.resize(chunks);
    available_.resize(chunks);
    bad_.resize(chunks);
    for (std::uint32_t chunk = before; chunk < chunks; ++chunk) {
        if (!pecos_is_metadata_chunk(chunk_shift_, chunk))
            make_available(chunk);
    }
}

void ChunkTable::truncate(std::uint32_t chunks) {
    available_count_ -= std::count(available_.begin() + chunks, available_.end(), true);
    owners_.resize(chunks);
    available_.resize(chunks);
    bad_.resize(chunks);
}

void ChunkTable::make_available(std::uint32_t chunk) {
    if (bad_[chunk])
        return;
    available_[chunk] = true;
    ++available_count_;
    lowest_available_ = std::min(lowest_available_, chunk);
}

std::vector<Chunk> ChunkTable::next_available(std::uint32_t most) const {
    std::vector<Chunk> chunks;
    for (std::uint32_t chunk = lowest_available_; chunks.size() < std::min(most, available_count_);
         ++chunk) {
        if (available_[chunk])
            chunks.push_back(Chunk{chunk});
    }
    return chunks;
}

std::vector<Chunk> ChunkTable::reserve(std::uint32_t most) {
    std::vector<Chunk> chunks = next_available(most);
    for (const Chunk chunk : chunks) {
        available_[raw(chunk)] = false;
        lowest_available_ = raw(chunk) + 1;
    }
    available_count_ -= chunks.size();
    return chunks;
}

void ChunkTable::assign(Chunk chunk, std::uint32_t owner) {
    owners_[raw(chunk)] = owner;
    for (std::uint32_t copy = 0; copy < PECOS_TABLE_COPIES; ++copy)
        pecos_word_write(&host_, pecos_table_offset(chunk_shift_, raw(chunk), copy), owner);
}

void ChunkTable::release(Chunk chunk) {
    assign(chunk, PECOS_OWNER_FREE);
    make_available(raw(chunk));
}

}  // namespace pecos::pool
