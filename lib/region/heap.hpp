// SPDX-License-Identifier: MIT
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>

namespace pecos::region {

inline constexpr std::string_view heap_magic = "PECOSHP\n";
/// A heap stays at the first until it has a named object or a versioned root.
inline constexpr std::uint32_t first_heap_version = 1;
inline constexpr std::uint32_t heap_version = 2;
inline constexpr std::size_t heap_bins = 256;

/// The first page of a region that the library has opened. docs/format.md describes it.
struct HeapHeader {
    std::array<char, 8> magic;
    std::uint32_t version;
    /// Less one.
    std::uint32_t root_version;
    /// The region is always mapped here, so that pointers in it stay good.
    std::uint64_t base;
    /// All other places are offsets from the base.
    std::uint64_t root;
    std::uint64_t root_size;
    std::uint64_t root_alignment;
    std::uint32_t root_type_checksum;
    std::array<char, 460> root_type;

    std::uint64_t top;
    std::uint64_t in_use;
    std::array<std::uint64_t, heap_bins / 64> occupied_bins;
    /// The first ObjectRecord, or 0.
    std::uint64_t objects;
    std::uint64_t reserved;
    std::array<std::uint64_t, heap_bins> bins;
};
static_assert(offsetof(HeapHeader, root_type) == 52 && offsetof(HeapHeader, top) == 512 &&
              offsetof(HeapHeader, bins) == 576 && sizeof(HeapHeader) == 2624);

/// Throws unless that is the header of a heap, in a region of `size` bytes, that this pecos knows.
void check_heap_header(const HeapHeader& header, std::uint64_t size, const std::string& region);

/// A boundary-tag allocator with size bins, all of whose state is in the region. It needs no
/// logging of its own: the caller is inside a section, and lets in one thread at a time.
class Heap {
public:
    /// All blocks are aligned to this.
    static constexpr std::uint64_t grain = 16;

    explicit Heap(std::byte* base) : base_(base), header_(*reinterpret_cast<HeapHeader*>(base)) {}

    /// On a region of zeros.
    void create();

    [[nodiscard]] std::byte* base() const { return base_; }
    [[nodiscard]] HeapHeader& header() const { return header_; }
    /// Null if it does not fit into a region of `limit` bytes.
    void* allocate(std::size_t size, std::size_t alignment, std::uint64_t limit);
    /// False, with nothing changed, unless that place is free.
    bool allocate_at(void* memory, std::size_t size, std::uint64_t limit);
    /// False, with nothing changed, for what is plainly no allocated block.
    bool deallocate(void* memory);
    /// All of an allocated block but its tag, which may be more than was asked for.
    [[nodiscard]] std::span<std::byte> extent_of(void* memory) const;
    /// A region of this size would certainly have room for the allocation.
    [[nodiscard]] std::uint64_t limit_for(std::size_t size, std::size_t alignment) const;
    /// Each block without its tag, in ascending order. It stops at one that is damaged.
    void for_each_block(
        const std::function<void(std::span<const std::byte>, bool is_free)>& visit) const;

private:
    [[nodiscard]] std::uint64_t& word(std::uint64_t offset) const {
        return *reinterpret_cast<std::uint64_t*>(base_ + offset);
    }
    [[nodiscard]] std::uint64_t size_of(std::uint64_t block) const;
    std::uint64_t take_block(std::uint64_t size, std::uint64_t limit);
    std::uint64_t find_free_block(std::uint64_t size, bool search_own_bin) const;
    std::uint64_t take_around(std::uint64_t start, std::uint64_t end, std::uint64_t limit);
    std::uint64_t take_free(std::uint64_t block);
    std::uint64_t split(std::uint64_t block, std::uint64_t size);
    void release(std::uint64_t block);
    void link(std::uint64_t block, std::uint64_t size);
    void unlink(std::uint64_t block);

    std::byte* base_;
    HeapHeader& header_;
};

}  // namespace pecos::region
