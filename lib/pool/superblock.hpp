// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <string>
#include <vector>

#include "kmod/core/record.h"
#include "pool/core_medium.hpp"

namespace pecos::pool {

/// The two superblock pages: what the pool is, and its state.
class Superblock {
public:
    /// Whether either page starts with the magic.
    static bool is_present(pecos_medium& host);
    /// The last step of making a pool. It fences what was written before it.
    static void create(pecos_medium& host, pecos_superblock identity, pecos_pool_state state);
    static std::uint32_t checksum(const pecos_superblock& identity);

    /// Reads only. Throws unless a copy is whole and of a known format; notes one that is not.
    Superblock(pecos_medium& host, std::vector<std::string>& notes);

    [[nodiscard]] const pecos_superblock& identity() const { return pages_[good_].identity; }
    [[nodiscard]] const pecos_pool_state& state() const { return pages_[good_].state; }

    /// Writes `state` to both pages, and so mends a damaged one.
    void commit(const pecos_pool_state& state);

private:
    struct Page {
        pecos_superblock identity{};
        pecos_record record{};
        pecos_pool_state state{};
        bool has_magic = false;
        bool identity_is_whole = false;
        bool is_whole = false;
    };

    Page read_page(std::uint32_t copy);
    void refuse_unknown_format(const Page& page) const;

    pecos_medium& host_;
    std::array<Page, PECOS_SUPERBLOCK_COPIES> pages_;
    std::uint32_t good_ = 0;
};

}  // namespace pecos::pool
