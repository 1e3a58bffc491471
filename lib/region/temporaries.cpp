// SPDX-License-Identifier: MIT
#include "region/temporaries.hpp"

#include <atomic>
#include <mutex>

#include "region/sanitizers.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::region {
namespace {

/// A larger heap is read through only for the sake of a known temporary.
constexpr std::uint64_t quickly_read = 256 * MiB;

/// What failed regions have left in this process.
struct Remnants {
    std::mutex mutex;
    /// The contents of blocks that containers outside still hold, while the region is closed.
    std::map<std::uintptr_t, std::vector<std::byte>> held;
    /// Blocks that they may hold. Dropping one free of each is safe in whichever order the frees of
    /// two holders come, and at worst leaks the block.
    std::unordered_set<std::uintptr_t> doubtful;
};

constinit std::atomic<bool> has_remnants = false;

/// Never destroyed: a static container may outlive this file's statics.
Remnants& remnants() {
    static auto* all = new Remnants;
    return *all;
}

template <typename Visit>
void for_each_word(std::span<const std::byte> bytes, const Visit& visit) {
    for (std::size_t at = 0; at + sizeof(std::uintptr_t) <= bytes.size();
         at += sizeof(std::uintptr_t))
        visit(*reinterpret_cast<const std::uintptr_t*>(&bytes[at]));
}

bool is_in_held_block(std::uintptr_t address) {
    auto after = remnants().held.upper_bound(address);
    if (after == remnants().held.begin())
        return false;
    const auto& [block, bytes] = *--after;
    return address - block <= bytes.size();
}

}  // namespace

void Temporaries::forget_up_to(Epoch persisted) {
    if (std::exchange(forgotten_, persisted) != persisted)
        std::erase_if(blocks_, [&](const auto& block) { return block.second.epoch <= persisted; });
}

void Temporaries::add(const void* block, std::size_t size, Epoch executing, Epoch persisted) {
    forget_up_to(persisted);
    blocks_[reinterpret_cast<std::uintptr_t>(block)] = {size, executing};
}

std::vector<bool> Temporaries::find_owned(const Heap& heap) const {
    const std::uintptr_t base = heap.header().base;
    std::vector<bool> owned(heap.header().top / Heap::grain + 1);
    std::vector<std::span<const std::byte>> to_follow;
    const auto mark = [&](std::uintptr_t word) {
        const std::uint64_t index = (word - base) / Heap::grain;
        if (word % Heap::grain != 0 || index >= owned.size() || owned[index])
            return;
        owned[index] = true;
        if (const auto taken = blocks_.find(word); taken != blocks_.end())
            to_follow.emplace_back(reinterpret_cast<const std::byte*>(word), taken->second.size);
    };
    heap.for_each_block([&](std::span<const std::byte> block, bool is_free) {
        if (!is_free && !blocks_.contains(reinterpret_cast<std::uintptr_t>(block.data())))
            for_each_word(block, mark);
    });
    while (!to_follow.empty()) {
        const auto block = to_follow.back();
        to_follow.pop_back();
        for_each_word(block, mark);
    }
    return owned;
}

void Temporaries::leave_behind(const Heap& heap, Epoch persisted) {
    forget_up_to(persisted);
    if (blocks_.empty() && heap.header().top > quickly_read)
        return;
    const std::vector<bool> owned = find_owned(heap);
    Remnants& left = remnants();
    const std::lock_guard lock(left.mutex);
    has_remnants = true;
    heap.for_each_block([&](std::span<const std::byte> block, bool is_free) {
        const auto address = reinterpret_cast<std::uintptr_t>(block.data());
        const auto taken = blocks_.find(address);
        const bool is_owned = owned[(address - heap.header().base) / Heap::grain];
        if (taken != blocks_.end() && !is_owned) {
            std::vector<std::byte>& bytes = left.held[address];
            bytes.resize(taken->second.size);
            sanitizers::copy_unseen(bytes.data(), block.data(), bytes.size());
        } else if (!is_free && (taken != blocks_.end() || !is_owned)) {
            // What points to it may be mere garbage; or it was moved out of the region.
            left.doubtful.insert(address);
        }
    });
}

void Temporaries::take_back(Heap& heap, std::uint64_t limit, Epoch executing,
                            const std::string& region) {
    if (!has_remnants)
        return;
    Remnants& left = remnants();
    const std::lock_guard lock(left.mutex);
    const std::uintptr_t base = heap.header().base;
    const auto first = left.held.lower_bound(base);
    const auto end = left.held.lower_bound(base + limit);
    for (auto held = first; held != end; ++held) {
        const auto& [address, bytes] = *held;
        auto* block = reinterpret_cast<std::byte*>(address);
        bool stands_alone = true;
        for_each_word(bytes, [&](std::uintptr_t word) {
            stands_alone = stands_alone && (word - base >= limit || is_in_held_block(word));
        });
        if (!stands_alone || !heap.allocate_at(block, bytes.size(), limit))
            fail(ErrorKind::busy,
                 "cannot open region {} again: a pecos container outside it still holds memory "
                 "that was lost when the region failed; destroy such containers before closing it",
                 quote(region));
        sanitizers::copy_unseen(block, bytes.data(), bytes.size());
        blocks_[address] = {bytes.size(), executing};
    }
    left.held.erase(first, end);
}

bool Temporaries::absorbs_free(const void* block, bool region_is_open, bool container_is_outside) {
    if (!has_remnants.load(std::memory_order_relaxed) || (region_is_open && !container_is_outside))
        return false;
    const auto address = reinterpret_cast<std::uintptr_t>(block);
    Remnants& left = remnants();
    const std::lock_guard lock(left.mutex);
    return left.held.erase(address) + left.doubtful.erase(address) != 0;
}

}  // namespace pecos::region
