// SPDX-License-Identifier: MIT
#include "pool/directory.hpp"

#include <fmt/core.h>
#include <algorithm>
#include <set>

namespace pecos::pool {
namespace {

std::map<Slot, Region> read_descriptors(pecos_medium& host, std::uint32_t chunk_shift,
                                        std::uint32_t pool_chunks) {
    std::map<Slot, Region> regions;
    std::set<std::string> names;
    for (std::uint32_t slot = 0; slot < pecos_slot_count(chunk_shift); ++slot) {
        Region region;
        region.slot = Slot{slot};
        pecos_descriptor& descriptor = region.descriptor;
        const int result =
            pecos_descriptor_read(&host, chunk_shift, slot, &region.record, &descriptor);
        if (result == -ENOENT)
            continue;
        if (result == 0 && pecos_home_chunks(chunk_shift, descriptor.size) < pool_chunks &&
            names.insert(descriptor.name).second) {
            region.name = descriptor.name;
        } else {
            descriptor = {};
            region.name = fmt::format("@{}", slot);
            region.damage = "its descriptor " + host.explain(result);
        }
        regions.emplace(region.slot, std::move(region));
    }
    return regions;
}

using HomeClaims = std::vector<std::pair<std::uint32_t, Chunk>>;

void lay_out_home(Region& region, HomeClaims claims, std::uint32_t chunk_shift,
                  const ChunkTable& table) {
    std::sort(claims.begin(), claims.end());
    const std::uint32_t needed = pecos_home_chunks(chunk_shift, region.descriptor.size);
    bool complete = claims.size() == needed;
    for (const auto& [place, chunk] : claims) {
        complete = complete && place == region.home.size();
        region.home.push_back(raw(chunk));
        if (table.has_bad_block(chunk) && region.damage.empty())
            region.damage = fmt::format("its home has a bad block, in chunk {}", raw(chunk));
    }
    if (!complete && region.has_descriptor())
        region.damage = "the chunk table does not give it each part of its home exactly once";
}

/// What is not a whole table is left over from an interrupted change, or from an older pecos.
void lay_out_checksums(Region& region, HomeClaims claims, const ChunkTable& table,
                       std::vector<Chunk>& orphans) {
    std::sort(claims.begin(), claims.end());
    const std::uint32_t needed = checksum_chunks_for(region.home.size());
    for (const auto& [place, chunk] : claims) {
        const bool is_next = place == region.checksums.size() && place < needed;
        (is_next && !table.has_bad_block(chunk) ? region.checksums : orphans).push_back(chunk);
    }
    if (region.checksums.size() != needed) {
        orphans.insert(orphans.end(), region.checksums.begin(), region.checksums.end());
        region.checksums.clear();
    }
}

}  // namespace

void create_directory(pecos_medium& host, std::uint32_t chunk_shift) {
    for (std::uint32_t slot = 0; slot < pecos_slot_count(chunk_shift); ++slot)
        pecos_word_write(&host, pecos_descriptor_offset(slot), PECOS_NO_RECORD);
}

Directory read_directory(pecos_medium& host, std::uint32_t chunk_shift, const ChunkTable& table,
                         std::vector<std::string>& notes) {
    Directory directory;
    directory.regions = read_descriptors(host, chunk_shift, table.size());

    std::map<Slot, HomeClaims> claims;
    std::map<Slot, HomeClaims> checksum_claims;
    for (std::uint32_t index = 0; index < table.size(); ++index) {
        const Chunk chunk{index};
        const std::uint32_t owner = table.owner(chunk);
        if (owner == PECOS_OWNER_FREE)
            continue;
        const std::uint32_t place = pecos_owner_place(owner);
        const auto found = directory.regions.find(Slot{pecos_owner_slot(owner)});
        Region* region = found == directory.regions.end() ? nullptr : &found->second;
        if (region != nullptr && place == PECOS_OWNER_LOG)
            region->log.push_back(chunk);
        else if (region != nullptr &&
                 (!region->has_descriptor() ||
                  place < pecos_home_chunks(chunk_shift, region->descriptor.size)))
            claims[region->slot].emplace_back(place, chunk);
        else if (region != nullptr && place >= PECOS_OWNER_CHECKSUMS)
            checksum_claims[region->slot].emplace_back(place - PECOS_OWNER_CHECKSUMS, chunk);
        else
            directory.orphans.push_back(chunk);
    }

    for (auto& [slot, region] : directory.regions) {
        lay_out_home(region, std::move(claims[slot]), chunk_shift, table);
        lay_out_checksums(region, std::move(checksum_claims[slot]), table, directory.orphans);
        if (!region.has_descriptor() && region.home.empty() && region.log.empty())
            directory.damaged_free_slots.push_back(slot);
    }
    for (const Slot slot : directory.damaged_free_slots) {
        directory.regions.erase(slot);
        notes.push_back(fmt::format("directory slot {} is damaged, but held no region", raw(slot)));
    }
    return directory;
}

}  // namespace pecos::pool
