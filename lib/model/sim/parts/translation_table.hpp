// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <vector>

#include "model/sim/basics.hpp"

namespace pecos::sim {

/// The room in a redo scheme's set-associative table. An entry in use cannot be replaced.
class TranslationTable {
public:
    enum class Claim { full, fresh, retained };

    TranslationTable(std::size_t entries, std::size_t ways) : ways_(ways), entries_(entries) {}

    [[nodiscard]] bool exists() const { return !entries_.empty(); }

    /// `number` is that of a block or a page. Each generation needs an entry of its own for it.
    Claim claim(std::uint64_t number, unsigned generation) {
        const std::span<Entry> set = set_of(number);
        auto entry = std::ranges::find(set, key_of(number, generation), &Entry::key);
        const bool found = entry != set.end();
        if (!found)
            entry = std::ranges::min_element(set, {}, &Entry::released);
        if (!found && entry->released == in_use)
            return Claim::full;
        *entry = {key_of(number, generation), in_use};
        return found ? Claim::retained : Claim::fresh;
    }

    /// With `retain`, a later claim may still find the entry.
    void release(std::uint64_t number, unsigned generation, bool retain) {
        for (Entry& entry : set_of(number))
            if (entry.key == key_of(number, generation))
                entry = retain ? Entry{entry.key, ++clock_} : Entry{};
    }

private:
    static constexpr std::uint64_t in_use = ~std::uint64_t{0};

    struct Entry {
        std::uint64_t key = model::no_address;
        std::uint64_t released = 0;
    };

    static std::uint64_t key_of(std::uint64_t number, unsigned generation) {
        return number * 2 + generation;
    }
    std::span<Entry> set_of(std::uint64_t number) {
        return std::span(entries_).subspan(number % (entries_.size() / ways_) * ways_, ways_);
    }

    std::size_t ways_;
    std::vector<Entry> entries_;
    std::uint64_t clock_ = 0;
};

}  // namespace pecos::sim
