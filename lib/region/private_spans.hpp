// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <vector>

#include "kmod/uapi/pecos_format.h"
#include "media/medium.hpp"

namespace pecos::region {

/// The parts of a working copy that have pages of their own, and when each was last written.
class PrivateSpans {
public:
    using Time = std::chrono::steady_clock::time_point;

    static constexpr std::uint64_t span_size = 256 * PECOS_PAGE_SIZE;

    void note_written(media::ByteRange run, Time now) {
        const std::uint64_t last = (run.offset + run.length - 1) / span_size;
        if (last >= written_.size())
            written_.resize(last + 1, never);
        for (std::uint64_t span = run.offset / span_size; span <= last; ++span)
            written_[span] = now;
    }

    /// The offsets of up to `most` that were last written before `time`, which it then forgets.
    std::vector<std::uint64_t> take_older_than(Time time, std::size_t most) {
        std::vector<std::uint64_t> offsets;
        for (std::size_t span = 0; span < written_.size() && offsets.size() < most; ++span) {
            if (written_[span] < time) {
                written_[span] = never;
                offsets.push_back(span * span_size);
            }
        }
        return offsets;
    }

private:
    static constexpr Time never = Time::max();

    std::vector<Time> written_;
};

}  // namespace pecos::region
