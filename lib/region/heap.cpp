// SPDX-License-Identifier: MIT
// A block is a tag word (its size and two flags) and then its payload, which is aligned to 16. A
// free block also holds its bin's links, and its size again in its last word. No two free blocks
// touch, and none touches the top, from which the rest of the region is unused.
#include "region/heap.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "kmod/uapi/pecos_format.h"
#include "region/sanitizers.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

constexpr std::uint64_t tag_size = 8;
constexpr std::uint64_t grain = Heap::grain;
constexpr std::uint64_t smallest_block = 32;
constexpr std::uint64_t first_block = 4096 - tag_size;
constexpr std::uint64_t largest_request = std::uint64_t{1} << 46;

constexpr std::uint64_t is_free = 1;
constexpr std::uint64_t follows_free = 2;
constexpr std::uint64_t next_link = 8;
constexpr std::uint64_t previous_link = 16;

constexpr std::uint64_t exact_bins_end = 1024;

/// One bin for each size below 1 KiB, and from there four for each power of two.
std::size_t bin_of(std::uint64_t size) {
    if (size < exact_bins_end)
        return size / grain;
    const std::size_t power = std::bit_width(size) - 1;
    return exact_bins_end / grain + (power - 10) * 4 + (size >> (power - 2) & 3);
}

std::uint64_t block_size_for(std::uint64_t payload) {
    return std::max(smallest_block, (payload + tag_size + grain - 1) / grain * grain);
}

std::uint64_t slack_for(std::uint64_t alignment) {
    return alignment > grain ? alignment + smallest_block : 0;
}

}  // namespace

void check_heap_header(const HeapHeader& header, std::uint64_t size, const std::string& region) {
    if (std::string_view(header.magic.data(), header.magic.size()) != heap_magic)
        fail(ErrorKind::invalid, "region {} holds data that this library did not put there",
             quote(region));
    if (header.version > heap_version)
        fail(ErrorKind::unsupported,
             "region {} has heap version {}, which is newer than this pecos knows; upgrade pecos",
             quote(region), header.version);
    if (header.top > size || header.root > header.top || header.base % PECOS_PAGE_SIZE != 0 ||
        header.base == 0)
        fail(ErrorKind::damaged, "the heap of region {} is damaged", quote(region));
}

void Heap::create() {
    std::copy(heap_magic.begin(), heap_magic.end(), header_.magic.begin());
    header_.version = first_heap_version;
    header_.base = reinterpret_cast<std::uintptr_t>(base_);
    header_.top = first_block;
}

std::uint64_t Heap::size_of(std::uint64_t block) const {
    return word(block) & ~(grain - 1);
}

void Heap::link(std::uint64_t block, std::uint64_t size) {
    const std::size_t bin = bin_of(size);
    const std::uint64_t next = header_.bins[bin];
    word(block) = size | is_free;
    word(block + next_link) = next;
    word(block + previous_link) = 0;
    word(block + size - tag_size) = size;
    word(block + size) |= follows_free;
    if (next != 0)
        word(next + previous_link) = block;
    header_.bins[bin] = block;
    header_.occupied_bins[bin / 64] |= std::uint64_t{1} << bin % 64;
}

void Heap::unlink(std::uint64_t block) {
    const std::size_t bin = bin_of(size_of(block));
    const std::uint64_t next = word(block + next_link);
    const std::uint64_t previous = word(block + previous_link);
    (previous != 0 ? word(previous + next_link) : header_.bins[bin]) = next;
    if (next != 0)
        word(next + previous_link) = previous;
    if (header_.bins[bin] == 0)
        header_.occupied_bins[bin / 64] &= ~(std::uint64_t{1} << bin % 64);
}

std::uint64_t Heap::find_free_block(std::uint64_t size, bool search_own_bin) const {
    // Any block of a higher bin fits, but not every block of the size's own.
    const std::size_t own = bin_of(size);
    for (std::uint64_t block = header_.bins[own]; block != 0;
         block = search_own_bin ? word(block + next_link) : 0) {
        if (size_of(block) >= size)
            return block;
    }
    for (std::size_t bin = own + 1; bin < heap_bins; bin += 64 - bin % 64) {
        if (const std::uint64_t occupied = header_.occupied_bins[bin / 64] >> bin % 64)
            return header_.bins[bin + std::countr_zero(occupied)];
    }
    return 0;
}

std::uint64_t Heap::take_free(std::uint64_t block) {
    unlink(block);
    word(block) &= ~is_free;
    word(block + size_of(block)) &= ~follows_free;
    return block;
}

std::uint64_t Heap::take_block(std::uint64_t size, std::uint64_t limit) {
    const bool fits_on_top = header_.top + size <= limit;
    const std::uint64_t block = find_free_block(size, !fits_on_top);
    if (block != 0)
        return take_free(block);
    if (!fits_on_top)
        return 0;
    word(header_.top) = size;
    header_.top += size;
    return header_.top - size;
}

/// Makes two allocated blocks of one, and returns the second.
std::uint64_t Heap::split(std::uint64_t block, std::uint64_t size) {
    word(block + size) = size_of(block) - size;
    word(block) = size | (word(block) & follows_free);
    return block + size;
}

void Heap::release(std::uint64_t block) {
    std::uint64_t end = block + size_of(block);
    // Left so even inside a merged block, to catch a second free.
    word(block) |= is_free;
    if ((word(block) & follows_free) != 0) {
        block -= word(block - tag_size);
        unlink(block);
    }
    if (end == header_.top) {
        header_.top = block;
        return;
    }
    if ((word(end) & is_free) != 0) {
        unlink(end);
        end += size_of(end);
    }
    link(block, end - block);
}

void* Heap::allocate(std::size_t size, std::size_t alignment, std::uint64_t limit) {
    if (size > largest_request || alignment > largest_request)
        return nullptr;
    const std::uint64_t wanted = block_size_for(size);
    std::uint64_t block = take_block(wanted + slack_for(alignment), limit);
    if (block == 0)
        return nullptr;

    const std::uint64_t payload = header_.base + block + tag_size;
    if (alignment > grain && payload % alignment != 0) {
        const std::uint64_t skipped = block;
        block = split(block,
                      (payload + smallest_block + alignment - 1) / alignment * alignment - payload);
        release(skipped);
    }
    if (size_of(block) - wanted >= smallest_block)
        release(split(block, wanted));
    header_.in_use += size_of(block);
    sanitizers::unpoison({base_ + block + tag_size, size});
    return base_ + block + tag_size;
}

/// Takes the free space that holds the range and can be split at its start; or else returns 0.
std::uint64_t Heap::take_around(std::uint64_t start, std::uint64_t end, std::uint64_t limit) {
    const auto splits = [&](std::uint64_t block) {
        return block == start || block + smallest_block <= start;
    };
    if (splits(header_.top) && end <= limit) {
        word(header_.top) = end - header_.top;
        return std::exchange(header_.top, end);
    }
    for (std::size_t bin = bin_of(end - start); bin < heap_bins; ++bin) {
        for (std::uint64_t block = header_.bins[bin]; block != 0; block = word(block + next_link)) {
            if (splits(block) && end <= block + size_of(block))
                return take_free(block);
        }
    }
    return 0;
}

bool Heap::allocate_at(void* memory, std::size_t size, std::uint64_t limit) {
    const std::uint64_t block = static_cast<std::byte*>(memory) - base_ - tag_size;
    const std::uint64_t wanted = block_size_for(size);
    const std::uint64_t around = take_around(block, block + wanted, limit);
    if (around == 0)
        return false;
    if (around != block) {
        split(around, block - around);
        release(around);
    }
    if (size_of(block) - wanted >= smallest_block)
        release(split(block, wanted));
    header_.in_use += size_of(block);
    return true;
}

void Heap::for_each_block(
    const std::function<void(std::span<const std::byte>, bool is_free)>& visit) const {
    for (std::uint64_t block = first_block; block < header_.top; block += size_of(block)) {
        if (size_of(block) < smallest_block || size_of(block) > header_.top - block)
            return;
        visit({base_ + block + tag_size, size_of(block) - tag_size}, (word(block) & is_free) != 0);
    }
}

bool Heap::deallocate(void* memory) {
    const std::uint64_t block = reinterpret_cast<std::uintptr_t>(memory) - header_.base - tag_size;
    if (block < first_block || block >= header_.top || block % grain != first_block % grain ||
        (word(block) & is_free) != 0 || size_of(block) < smallest_block ||
        size_of(block) > header_.top - block)
        return false;
    sanitizers::poison(extent_of(memory));
    header_.in_use -= size_of(block);
    release(block);
    return true;
}

std::span<std::byte> Heap::extent_of(void* memory) const {
    auto* start = static_cast<std::byte*>(memory);
    return {start, size_of(start - base_ - tag_size) - tag_size};
}

std::uint64_t Heap::limit_for(std::size_t size, std::size_t alignment) const {
    return header_.top + block_size_for(std::min(size, largest_request)) +
           slack_for(std::min(alignment, largest_request));
}

}  // namespace pecos::region
