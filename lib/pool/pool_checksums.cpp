// SPDX-License-Identifier: MIT
// The chunks in which a Pool keeps the checksums of homes. home_checksums.cpp has their contents.
#include "pool/pool.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::pool {

std::uint64_t Pool::checksum_chunks() const {
    std::uint64_t chunks = 0;
    for (const auto& [slot, region] : regions())
        chunks += region.checksums.size();
    return chunks;
}

bool Pool::try_to_make_available(std::uint32_t chunks) {
    try {
        make_available(chunks);
    } catch (const Error& error) {
        host_.check(0);
        if (error.kind() != ErrorKind::no_space)
            throw;
        return false;
    }
    return chunks <= table_.available();
}

void Pool::insist_on(std::uint32_t chunks, const std::string& region) {
    if (try_to_make_available(chunks))
        return;
    if (chunks > checksum_chunks())
        make_available(chunks - checksum_chunks());
    while (chunks > table_.available()) {
        if (!drop_any_checksums())
            fail(ErrorKind::no_space, "{} is too full for region {}", name(), quote(region));
    }
    allocate_next(chunks);
}

void Pool::extend_checksums(Region& region) {
    const std::uint32_t more = checksum_chunks_for(region.home.size()) - region.checksums.size();
    for (const Chunk chunk : table_.reserve(more)) {
        assign_zeroed(chunk, region.slot, PECOS_OWNER_CHECKSUMS + region.checksums.size());
        region.checksums.push_back(chunk);
    }
}

bool Pool::add_checksum_chunks(Slot slot) {
    require_writable();
    Region& region = directory_.regions.at(slot);
    if (region.home.size() > PECOS_OWNER_CHECKSUMS ||
        !try_to_make_available(checksum_chunks_for(region.home.size())))
        return false;
    extend_checksums(region);
    return true;
}

void Pool::drop_checksums(Slot slot) {
    require_writable();
    if (const auto chunks = std::exchange(directory_.regions.at(slot).checksums, {});
        !chunks.empty())
        release_durably(chunks);
}

bool Pool::drop_any_checksums() {
    for (const auto& [slot, region] : regions()) {
        if (!region.checksums.empty()) {
            drop_checksums(slot);
            return true;
        }
    }
    return false;
}

}  // namespace pecos::pool
