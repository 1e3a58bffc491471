// SPDX-License-Identifier: MIT
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "model/address_map.hpp"
#include "model/line.hpp"

namespace pecos::model {

/// A 64-bit space of bytes, zero until written, that takes memory only for the pages written.
/// A copy shares its pages with the original until either writes them.
class Nvm {
public:
    static constexpr std::size_t page_size = 4096;

    /// The line that holds `address`. The reference is good until the next write.
    [[nodiscard]] const LineData& read_line(Address address) const {
        const auto* page = pages_.find(address / page_size);
        return (page != nullptr ? **page : zero_page)[address % page_size / line_size];
    }
    void write_line(Address address, const LineData& data) { writable_line(address) = data; }
    /// For changing part of a line in place. The reference is good until the next write or copy.
    LineData& writable_line(Address address) {
        auto& page = pages_[address / page_size];
        if (page.use_count() != 1)
            unshare(page);
        return (*page)[address % page_size / line_size];
    }

    /// Hints that read_line() will follow. The second is quick some time after the first.
    void prefetch_page(Address address) const { pages_.prefetch(address / page_size); }
    void prefetch_line(Address address) const { host_prefetch(&read_line(address)); }

    void read(Address address, std::span<std::byte> buffer) const;
    void write(Address address, std::span<const std::byte> bytes);
    /// Zeroes the range, and frees the pages that lie wholly within it.
    void discard(Address address, std::uint64_t size);

    /// The bytes of the pages written.
    [[nodiscard]] std::uint64_t footprint() const { return pages_.size() * page_size; }

    /// Calls visit(address) for each page written within [first, end), and lets it write.
    template <typename Visit>
    void for_each_page(Address first, Address end, Visit&& visit) const {
        std::vector<Address> found;
        pages_.for_each([&](Address number, const auto&) {
            if (number * page_size >= first && number * page_size < end)
                found.push_back(number * page_size);
        });
        for (const Address address : found)
            visit(address);
    }

    /// The lowest address at which the two differ. Pages that they share cost nothing to compare.
    [[nodiscard]] std::optional<Address> first_difference(const Nvm& other) const;

private:
    using Page = std::array<LineData, page_size / line_size>;

    static constexpr Page zero_page{};

    static void unshare(std::shared_ptr<Page>& page);

    AddressMap<std::shared_ptr<Page>> pages_;  ///< by page number
};

}  // namespace pecos::model
