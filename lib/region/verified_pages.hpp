// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <bitset>
#include <vector>

#include "kmod/uapi/pecos_format.h"
#include "media/medium.hpp"

namespace pecos::region {

/// The pages of home that have been set against their checksums since the region was opened.
class VerifiedPages {
public:
    /// False if it was there already.
    bool add(std::uint64_t offset) {
        if (offset / span_size >= spans_.size())
            spans_.resize(offset / span_size + 1);
        auto bit = spans_[offset / span_size][offset % span_size / PECOS_PAGE_SIZE];
        const bool is_new = !bit;
        bit = true;
        return is_new;
    }

    /// A few ranges that hold all the others, up to `size`.
    [[nodiscard]] std::vector<media::ByteRange> gaps(std::uint64_t size) const {
        std::vector<media::ByteRange> gaps;
        for (std::uint64_t at = 0; at < size; at += span_size) {
            if (at / span_size < spans_.size() && spans_[at / span_size].all())
                continue;
            if (gaps.empty() || gaps.back().offset + gaps.back().length != at)
                gaps.push_back({at, 0});
            gaps.back().length += std::min(span_size, size - at);
        }
        return gaps;
    }

private:
    static constexpr std::uint64_t span_size = 512 * PECOS_PAGE_SIZE;

    std::vector<std::bitset<span_size / PECOS_PAGE_SIZE>> spans_;
};

}  // namespace pecos::region
