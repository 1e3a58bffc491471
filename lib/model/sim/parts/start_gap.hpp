// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "model/sim/basics.hpp"

namespace pecos::sim {

/// Start-Gap wear levelling. N lines live in N + 1 places, and every so many writes the line before
/// the gap moves into it, so that all lines creep through all places. A fixed randomiser in front
/// scatters neighbouring pages; it keeps a page together so that row buffers still gather writes.
class StartGap {
public:
    /// All the state there is.
    struct Registers {
        std::uint64_t start;
        std::uint64_t gap;
        std::uint64_t writes;
        std::uint64_t seed;
    };
    struct Move {
        Address from;
        Address to;
    };

    /// `capacity` is a power of two. An `interval` of 0 never moves the gap.
    StartGap(std::uint64_t capacity, std::uint64_t interval, std::uint64_t seed)
        : registers{0, capacity / line_size, 0, seed},
          lines_(capacity / line_size),
          interval_(interval),
          page_bits_(std::countr_zero(capacity / page_size)) {}

    [[nodiscard]] Address place_of(Address address) const {
        const Address scattered =
            shuffle(address / page_size, false) * page_size + address % page_size;
        const std::uint64_t place = (scattered / line_size + registers.start) & (lines_ - 1);
        return (place + (place >= registers.gap ? 1 : 0)) * line_size;
    }

    /// Nothing for the gap, or for a place past the end.
    [[nodiscard]] std::optional<Address> address_at(Address place) const {
        const std::uint64_t number = place / line_size;
        if (number == registers.gap || number > lines_)
            return std::nullopt;
        const std::uint64_t closed = number - (number > registers.gap ? 1 : 0);
        const Address scattered = ((closed - registers.start) & (lines_ - 1)) * line_size;
        return shuffle(scattered / page_size, true) * page_size + scattered % page_size;
    }

    /// Counts a write. The caller must make the move, if there is one, before its next access.
    std::optional<Move> count_write() {
        if (interval_ == 0 || ++registers.writes < interval_)
            return std::nullopt;
        registers.writes = 0;
        const std::uint64_t to = registers.gap;
        registers.gap = to == 0 ? lines_ : to - 1;
        if (to == 0)
            registers.start = (registers.start + 1) & (lines_ - 1);
        return Move{registers.gap * line_size, to * line_size};
    }

    Registers registers;

private:
    /// A Feistel network: each round changes one half of the bits by a hash of the other half.
    [[nodiscard]] std::uint64_t shuffle(std::uint64_t page, bool inverse) const {
        constexpr unsigned rounds = 4;
        const std::uint64_t low = (std::uint64_t{1} << page_bits_ / 2) - 1;
        const std::uint64_t high = ((std::uint64_t{1} << page_bits_) - 1) & ~low;
        for (unsigned i = 0; i < rounds; ++i) {
            const unsigned round = inverse ? rounds - 1 - i : i;
            const std::uint64_t changed = round % 2 == 0 ? low : high;
            page ^=
                scramble((page & ~changed) + ((registers.seed * rounds + round) << 40)) & changed;
        }
        return page;
    }

    std::uint64_t lines_;
    std::uint64_t interval_;
    unsigned page_bits_;
};

}  // namespace pecos::sim
