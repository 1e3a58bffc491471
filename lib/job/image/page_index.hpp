// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <map>
#include <span>

#include "job/image/process_state.hpp"
#include "kmod/core/host.h"

namespace pecos::job {

inline constexpr std::uint64_t page_size = 4096;

inline constexpr Range everything{0, ~(page_size - 1)};

/// A standard CRC32C, which goes on from the checksum of the bytes before.
inline std::uint32_t checksum_of(const void* bytes, std::size_t size, std::uint32_t before = 0) {
    return ~pecos_crc32c(~before, bytes, size);
}

/// Which slot of the image holds each page of each object, in under five bytes a page.
class PageIndex {
public:
    static constexpr std::uint32_t no_slot = UINT32_MAX;

    [[nodiscard]] std::uint32_t find(ObjectId object, std::uint64_t offset) const {
        const auto leaf = leaves_.find({object, offset / leaf_span});
        return leaf == leaves_.end() ? no_slot : leaf->second[offset % leaf_span / page_size];
    }

    void set(ObjectId object, std::uint64_t offset, std::uint32_t slot) {
        const auto [leaf, is_new] = leaves_.try_emplace({object, offset / leaf_span});
        if (is_new)
            leaf->second.fill(no_slot);
        leaf->second[offset % leaf_span / page_size] = slot;
    }

    /// Calls `visit(offset, slot)` in the order of the offsets.
    template <typename Visit>
    void for_each(ObjectId object, Range range, const Visit& visit) const {
        for (auto leaf = first_leaf(object, range); is_within(leaf, object, range); ++leaf) {
            const std::uint64_t base = leaf->first.second * leaf_span;
            for (std::uint64_t at = std::max(base, range.start);
                 at - base < leaf_span && at < range.end; at += page_size) {
                if (const std::uint32_t slot = leaf->second[(at - base) / page_size];
                    slot != no_slot)
                    visit(at, slot);
            }
        }
    }

    /// Returns the slots.
    std::vector<std::uint32_t> erase(ObjectId object, Range range) {
        std::vector<std::uint32_t> slots;
        for_each(object, range, [&](std::uint64_t offset, std::uint32_t slot) {
            slots.push_back(slot);
            set(object, offset, no_slot);
        });
        const auto is_unused = [](std::uint32_t slot) { return slot == no_slot; };
        for (auto leaf = first_leaf(object, range);
             !slots.empty() && is_within(leaf, object, range);)
            leaf = std::ranges::all_of(leaf->second, is_unused) ? leaves_.erase(leaf) : ++leaf;
        return slots;
    }

    [[nodiscard]] std::vector<ObjectId> objects() const {
        std::vector<ObjectId> found;
        for (auto leaf = leaves_.begin(); leaf != leaves_.end();
             leaf = leaves_.upper_bound({found.back(), UINT64_MAX}))
            found.push_back(leaf->first.first);
        return found;
    }

private:
    static constexpr std::uint64_t leaf_pages = 128;
    static constexpr std::uint64_t leaf_span = leaf_pages * page_size;
    using Leaves =
        std::map<std::pair<ObjectId, std::uint64_t>, std::array<std::uint32_t, leaf_pages>>;

    [[nodiscard]] Leaves::const_iterator first_leaf(ObjectId object, Range range) const {
        return leaves_.lower_bound({object, range.start / leaf_span});
    }
    [[nodiscard]] bool is_within(Leaves::const_iterator leaf, ObjectId object, Range range) const {
        return leaf != leaves_.end() && leaf->first.first == object &&
               leaf->first.second * leaf_span < range.end;
    }

    Leaves leaves_;
};

}  // namespace pecos::job
