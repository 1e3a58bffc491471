// SPDX-License-Identifier: MIT
#include "model/nvm.hpp"

#include <algorithm>
#include <cstring>

namespace pecos::model {
namespace {

/// Calls visit(page number, offset in the page, offset in the range, size) for each page's part.
template <typename Visit>
void split_by_page(Address address, std::uint64_t size, Visit visit) {
    for (std::uint64_t done = 0; done < size;) {
        const std::size_t offset = (address + done) % Nvm::page_size;
        const std::size_t part = std::min<std::uint64_t>(size - done, Nvm::page_size - offset);
        visit((address + done) / Nvm::page_size, offset, done, part);
        done += part;
    }
}

}  // namespace

void Nvm::unshare(std::shared_ptr<Page>& page) {
    page = std::make_shared<Page>(page ? *page : zero_page);
}

void Nvm::read(Address address, std::span<std::byte> buffer) const {
    split_by_page(address, buffer.size(), [&](auto number, auto offset, auto done, auto size) {
        const auto* page = pages_.find(number);
        const auto bytes = std::as_bytes(std::span(page != nullptr ? **page : zero_page));
        std::memcpy(&buffer[done], &bytes[offset], size);
    });
}

void Nvm::write(Address address, std::span<const std::byte> bytes) {
    split_by_page(address, bytes.size(), [&](auto number, auto offset, auto done, auto size) {
        auto& page = pages_[number];
        if (page.use_count() != 1)
            unshare(page);
        std::memcpy(&std::as_writable_bytes(std::span(*page))[offset], &bytes[done], size);
    });
}

void Nvm::discard(Address address, std::uint64_t size) {
    split_by_page(address, size, [&](auto number, auto, auto done, auto part) {
        if (part == page_size)
            pages_.erase(number);
        else if (pages_.find(number) != nullptr)
            write(address + done, std::as_bytes(std::span(zero_page)).first(part));
    });
}

std::optional<Address> Nvm::first_difference(const Nvm& other) const {
    std::optional<Address> lowest;
    const auto compare = [&](Address number, const Page& one, const Page& two) {
        if (&one == &two || std::memcmp(&one, &two, page_size) == 0)
            return;
        const auto bytes = std::as_bytes(std::span(one));
        const auto at = std::ranges::mismatch(bytes, std::as_bytes(std::span(two))).in1;
        const Address address = number * page_size + (at - bytes.begin());
        lowest = std::min(address, lowest.value_or(address));
    };
    pages_.for_each([&](Address number, const auto& page) {
        const auto* theirs = other.pages_.find(number);
        compare(number, *page, theirs != nullptr ? **theirs : zero_page);
    });
    other.pages_.for_each([&](Address number, const auto& page) {
        if (pages_.find(number) == nullptr)
            compare(number, *page, zero_page);
    });
    return lowest;
}

}  // namespace pecos::model
