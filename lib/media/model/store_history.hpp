// SPDX-License-Identifier: MIT
#pragma once

#include <vector>

#include "model/address_map.hpp"

namespace pecos::media {

/// Every value that a line not yet certain may hold after a power cut. Evictions play no part:
/// software cannot know of one, so it must be right whether or not it has happened.
class StoreHistory {
public:
    /// One bit for each byte of a line.
    using ByteMask = std::uint64_t;

    struct Version {
        model::LineData data;
        std::uint64_t operation;  ///< the one that wrote it
        ByteMask certain_at_fence;
    };
    /// Two or more, oldest first: the certain one, and what has been written since.
    using Versions = std::vector<Version>;

    static constexpr ByteMask mask_of(std::size_t offset, std::size_t size) {
        return ~ByteMask{0} >> (model::line_size - size) << offset;
    }

    [[nodiscard]] const model::AddressMap<Versions>& lines() const { return lines_; }

    /// The line has changed from `before` to `after`.
    void add(model::Address line, const model::LineData& before, const model::LineData& after,
             std::uint64_t operation);
    /// These bytes are certain, as they stand in `data`, at once.
    void settle_now(model::Address line, const model::LineData& data, ByteMask bytes);
    /// These bytes will be certain, as they stand now, at the next fence.
    void settle_at_fence(model::Address line, ByteMask bytes);
    void fence();
    void clear();

private:
    void drop_repeats(model::Address line, Versions& versions);

    model::AddressMap<Versions> lines_;
    std::vector<model::Address> awaiting_fence_;
};

}  // namespace pecos::media
