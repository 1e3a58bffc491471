// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <vector>

#include "kmod/uapi/pecos_format.h"

namespace pecos::region {

/// The parts of a region in which most pages change in every epoch. Copying all of such a span at
/// the cut costs less than the faults that would tell which pages were written (as in TreeSLS).
class HotSpans {
public:
    static constexpr std::uint64_t span_size = 256 * PECOS_PAGE_SIZE;

    [[nodiscard]] bool is_hot(std::uint64_t offset) const {
        return offset / span_size < spans_.size() &&
               spans_[offset / span_size].dense_epochs == epochs_to_heat;
    }

    void count_changed_page(std::uint64_t offset) {
        if (offset / span_size >= spans_.size())
            spans_.resize(offset / span_size + 1);
        ++spans_[offset / span_size].changed_pages;
    }

    void end_epoch() {
        for (Span& span : spans_) {
            const bool dense = span.changed_pages >= dense_pages;
            span = {0, static_cast<std::uint16_t>(
                           dense ? span.dense_epochs + (span.dense_epochs < epochs_to_heat) : 0)};
        }
    }

private:
    /// A fault costs about as much as copying and comparing a page in vain.
    static constexpr std::uint16_t dense_pages = 150;
    static constexpr std::uint16_t epochs_to_heat = 2;

    struct Span {
        std::uint16_t changed_pages = 0;
        std::uint16_t dense_epochs = 0;
    };
    std::vector<Span> spans_;
};

}  // namespace pecos::region
