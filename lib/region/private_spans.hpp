// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <chrono>
#include <vector>

#include "kmod/uapi/pecos_format.h"
#include "media/medium.hpp"

namespace pecos::region {

/// The parts of a working copy that have pages of their own, and when each goes cold.
class PrivateSpans {
public:
    using Time = std::chrono::steady_clock::time_point;

    static constexpr std::uint64_t span_size = 256 * PECOS_PAGE_SIZE;
    static constexpr std::chrono::seconds least_rest{1}, most_rest{64};

    void note_written(media::ByteRange run, Time now) {
        const std::uint64_t last = (run.offset + run.length - 1) / span_size;
        if (last >= spans_.size())
            spans_.resize(last + 1);
        for (std::uint64_t number = run.offset / span_size; number <= last; ++number) {
            Span& span = spans_[number];
            // Getting pages back is dear, so one that had only paused may rest longer next time.
            if (!span.is_private)
                span.rest = span.written != Time() && now - span.written < most_rest
                                ? std::min(8 * span.rest, most_rest)
                                : least_rest;
            span.is_private = true;
            span.written = now;
        }
    }

    /// The offsets of up to `most`, which it then forgets. With `at_once`, any is cold that was
    /// last written before `now`.
    std::vector<std::uint64_t> take_cold(Time now, bool at_once, std::size_t most) {
        std::vector<std::uint64_t> offsets;
        for (std::size_t number = 0; number < spans_.size() && offsets.size() < most; ++number) {
            Span& span = spans_[number];
            if (span.is_private && span.written < (at_once ? now : now - span.rest)) {
                span.is_private = false;
                offsets.push_back(number * span_size);
            }
        }
        return offsets;
    }

private:
    struct Span {
        bool is_private = false;
        Time written;
        std::chrono::seconds rest{};
    };

    std::vector<Span> spans_;
};

}  // namespace pecos::region
