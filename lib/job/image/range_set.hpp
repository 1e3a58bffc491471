// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/page_index.hpp"
#include "support/units.hpp"

namespace pecos::job {

/// Widened to whole pages.
inline Range pages_around(Range range) {
    return {range.start - range.start % page_size, whole_pages(range.end)};
}

/// From `start` on, without wrapping round.
inline Range span_from(std::uint64_t start, std::uint64_t size) {
    start = std::min<std::uint64_t>(start, INT64_MAX);
    return {start, start + std::min<std::uint64_t>(size, INT64_MAX - start)};
}

/// Offsets in a file, as ranges that neither overlap nor touch.
class RangeSet {
public:
    RangeSet() = default;
    explicit RangeSet(const std::vector<Range>& ranges) {
        for (const Range range : ranges)
            add(range);
    }

    [[nodiscard]] bool empty() const { return ends_.empty(); }

    void add(Range range) {
        if (range.start >= range.end)
            return;
        auto next = ends_.upper_bound(range.end);
        while (next != ends_.begin() && std::prev(next)->second >= range.start) {
            --next;
            range = {std::min(range.start, next->first), std::max(range.end, next->second)};
            next = ends_.erase(next);
        }
        ends_.emplace_hint(next, range.start, range.end);
    }

    /// The parts of `range` that are in the set, in rising order.
    [[nodiscard]] std::vector<Range> within(Range range = everything) const {
        std::vector<Range> parts;
        auto next = ends_.upper_bound(range.start);
        if (next != ends_.begin() && std::prev(next)->second > range.start)
            --next;
        for (; range.start < range.end && next != ends_.end() && next->first < range.end; ++next)
            parts.push_back(
                {std::max(range.start, next->first), std::min(range.end, next->second)});
        return parts;
    }

    /// The parts that are not.
    [[nodiscard]] std::vector<Range> gaps_in(Range range) const {
        std::vector<Range> gaps;
        for (const Range part : within(range)) {
            if (range.start < part.start)
                gaps.push_back({range.start, part.start});
            range.start = part.end;
        }
        if (range.start < range.end)
            gaps.push_back(range);
        return gaps;
    }

private:
    std::map<std::uint64_t, std::uint64_t> ends_;
};

}  // namespace pecos::job
