// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "model/line.hpp"
#include "support/fail.hpp"

namespace pecos::model {

struct NoState {};

/// A set-associative write-back cache with LRU replacement, whose lines carry data and a `State` of
/// the owner's choice. It knows nothing of what lies behind it: the owner loads a filled line and
/// writes back a victim. Any address within a line names it. Lines never move.
template <typename State = NoState>
class Cache {
public:
    struct Line {
        Address address = no_address;  ///< set by the cache alone
        bool dirty = false;
        [[no_unique_address]] State state{};
        LineData data{};

        [[nodiscard]] bool valid() const { return address != no_address; }
    };

    Cache(std::uint64_t bytes, unsigned ways)
        : ways_(ways), sets_(ways == 0 ? 0 : bytes / line_size / ways) {
        if (sets_ == 0 || sets_ * ways * line_size != bytes)
            fail(ErrorKind::invalid, "a cache of {} bytes does not divide into sets of {} lines",
                 bytes, ways);
        tags_.assign(sets_ * ways, no_address);
        last_use_.resize(tags_.size());
        lines_.resize(tags_.size());
    }

    [[nodiscard]] unsigned ways() const { return ways_; }
    [[nodiscard]] std::size_t sets() const { return sets_; }

    /// The line, or null. It does not count as a use.
    [[nodiscard]] const Line* find(Address address) const {
        const std::size_t slot = slot_of(address);
        return slot == absent ? nullptr : &lines_[slot];
    }
    [[nodiscard]] Line* find(Address address) {
        return const_cast<Line*>(std::as_const(*this).find(address));
    }

    /// The line, now the most recently used, or null.
    Line* lookup(Address address) {
        const std::size_t slot = slot_of(address);
        if (slot == absent)
            return nullptr;
        last_use_[slot] = ++clock_;
        return &lines_[slot];
    }

    /// Hints that the address's set will be searched.
    void prefetch_set(Address address) const {
        host_prefetch(&tags_[first_slot(address)], ways_);
        host_prefetch(&last_use_[first_slot(address)], ways_);
    }
    /// The line that fill() would replace if none were pinned.
    [[nodiscard]] const Line& next_victim(Address address) const {
        return lines_[oldest(first_slot(address), none_pinned)];
    }

    /// Makes room for an absent line and returns it, clean and with its data still to be set.
    /// evict(Line&) first sees the victim, clean or dirty, if there is one.
    template <typename Evict>
    Line& fill(Address address, Evict&& evict) {
        return fill(address, evict, none_pinned);
    }

    /// As above, but a line for which pinned(line) holds goes only if its whole set is pinned.
    template <typename Evict, typename Pinned>
    Line& fill(Address address, Evict&& evict, Pinned&& pinned) {
        const std::size_t first = first_slot(address);
        // Asking about every line of a large cache's set would miss in the host's cache each time.
        std::size_t slot = oldest(first, none_pinned);
        if (pinned(lines_[slot]))
            slot = oldest(first, pinned);
        Line& line = lines_[slot];
        if (tags_[slot] != no_address)
            evict(line);
        line.address = tags_[slot] = line_of(address);
        line.dirty = false;
        line.state = {};
        last_use_[slot] = ++clock_;
        return line;
    }

    /// A line's place, which finds it again with no search.
    [[nodiscard]] std::size_t slot(const Line& line) const { return &line - lines_.data(); }
    [[nodiscard]] Line& at(std::size_t slot) { return lines_[slot]; }
    [[nodiscard]] const Line& at(std::size_t slot) const { return lines_[slot]; }
    [[nodiscard]] std::size_t slots() const { return tags_.size(); }

    /// Forgets the line without writing it back.
    void invalidate(Line& line) {
        line.address = tags_[slot(line)] = no_address;
        line.dirty = false;
        last_use_[slot(line)] = 0;
    }

    /// Forgets everything, as a power cut does.
    void clear() {
        for_each([this](Line& line) { invalidate(line); });
    }

    /// visit(Line&) may clean or invalidate the line.
    template <typename Visit>
    void for_each(Visit&& visit) {
        for (std::size_t slot = 0; slot < tags_.size(); ++slot)
            if (tags_[slot] != no_address)
                visit(lines_[slot]);
    }
    template <typename Visit>
    void for_each(Visit&& visit) const {
        const_cast<Cache*>(this)->for_each([&](const Line& line) { visit(line); });
    }

    template <typename Visit>
    void for_each_dirty(Visit&& visit) {
        for_each([&](Line& line) {
            if (line.dirty)
                visit(line);
        });
    }
    template <typename Visit>
    void for_each_dirty(Visit&& visit) const {
        const_cast<Cache*>(this)->for_each_dirty([&](const Line& line) { visit(line); });
    }

private:
    static constexpr std::size_t absent = ~std::size_t{0};
    static constexpr auto none_pinned = [](const Line&) { return false; };

    [[nodiscard]] std::size_t first_slot(Address address) const {
        const std::uint64_t number = address / line_size;
        return ((sets_ & (sets_ - 1)) == 0 ? number & (sets_ - 1) : number % sets_) * ways_;
    }

    /// A free slot of the set, or else its least recently used, with the pinned ones last.
    template <typename Pinned>
    [[nodiscard]] std::size_t oldest(std::size_t first, Pinned&& pinned) const {
        // The way is part of the rank, so that the search needs no branch.
        const int way_bits = std::bit_width(ways_);
        std::uint64_t lowest = ~std::uint64_t{0};
        for (std::size_t way = 0; way < ways_; ++way) {
            const std::uint64_t last_use = last_use_[first + way];
            const bool keep = pinned(lines_[first + way]) && last_use != 0;
            lowest = std::min(lowest, std::uint64_t{keep} << 63 | last_use << way_bits | way);
        }
        return first + (lowest & ((std::uint64_t{1} << way_bits) - 1));
    }

    // No early exit: which way hits is unpredictable, and a wrong guess costs more than the rest.
    [[nodiscard]] std::size_t slot_of(Address address) const {
        const Address tag = line_of(address);
        const std::size_t first = first_slot(address);
        std::size_t slot = absent;
        for (std::size_t i = first; i < first + ways_; ++i)
            slot = tags_[i] == tag ? i : slot;
        return slot;
    }

    unsigned ways_;
    std::size_t sets_;
    std::uint64_t clock_ = 0;
    // Apart from the lines, so that searching a set touches little of the host's own cache.
    std::vector<Address> tags_;
    std::vector<std::uint64_t> last_use_;  ///< 0 for a free slot
    std::vector<Line> lines_;
};

}  // namespace pecos::model
