// SPDX-License-Identifier: MIT
#pragma once

#include <deque>
#include <string_view>

#include "kmod/core/direct.h"
#include "pool/pool.hpp"

namespace pecos::test {

/// The core's direct engine, hosted as the module hosts it, but on any medium and page size.
class DirectEngine {
public:
    DirectEngine(pool::Pool& pool, const pool::Region& region, std::uint32_t page_shift = 12)
        : pool_(pool), region_(region) {
        const pecos_place place = pool.place(region);
        place.medium->check(
            pecos_direct_init(&core, &place, page_shift, nullptr, old_page_.data()));
        refresh();
        supply(region.log);
    }
    DirectEngine(const DirectEngine&) = delete;

    /// After the descriptor has changed.
    void refresh() {
        core.place = pool_.place(region_);
        tags_.resize((core.place.size >> core.page_shift) + 1);
        core.tags = tags_.data();
        core.retention.keep_epochs = region_.descriptor.keep_epochs;
        core.retention.keep_ns = region_.descriptor.keep_ns;
    }

    void supply(const std::vector<pool::Chunk>& chunks) {
        for (const pool::Chunk chunk : chunks)
            check(pecos_log_adopt(&core.log, &core.epochs, raw(chunk), &chunks_.emplace_back()));
    }

    /// Logs the pages, then stores to home through the cache. False if the log has no room.
    bool write(std::uint64_t offset, std::string_view bytes) {
        const std::uint32_t first = offset >> core.page_shift;
        const int result = pecos_direct_prepare(
            &core, first, ((offset + bytes.size() - 1) >> core.page_shift) - first + 1);
        if (result == -ENOSPC)
            return false;
        check(result);
        while (!bytes.empty()) {
            const auto piece = bytes.substr(0, PECOS_PAGE_SIZE - offset % PECOS_PAGE_SIZE);
            pool_.medium().store(pecos_home_offset(&core.place, offset),
                                 std::as_bytes(std::span(piece)));
            bytes.remove_prefix(piece.size());
            offset += piece.size();
        }
        return true;
    }

    void cut() { check(pecos_direct_cut(&core)); }
    void persist(std::uint64_t epoch) { check(pecos_direct_persist(&core, epoch)); }
    void sync() {
        cut();
        persist(pecos_direct_committed(&core));
    }
    void check(int result) const { core.place.medium->check(result); }

    pecos_direct core{};

private:
    pool::Pool& pool_;
    const pool::Region& region_;
    std::vector<pecos_tag> tags_;
    std::array<std::byte, PECOS_PAGE_SIZE> old_page_{};
    std::deque<pecos_log_chunk> chunks_;
};

}  // namespace pecos::test
