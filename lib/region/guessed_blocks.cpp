// SPDX-License-Identifier: MIT
#include "region/guessed_blocks.hpp"

#include <algorithm>
#include <atomic>
#include <map>
#include <mutex>

#include "support/fail.hpp"

namespace pecos::region::guessed_blocks {
namespace {

constinit std::mutex guesses_mutex;
constinit std::atomic<bool> has_guesses = false;

/// The gates, by block. Never destroyed, since a static Region may outlive this file's statics.
std::multimap<std::uintptr_t, std::uint64_t>& guesses() {
    static auto* all = new std::multimap<std::uintptr_t, std::uint64_t>;
    return *all;
}

/// In ascending order.
std::vector<std::uintptr_t> take_blocks_of(std::uint64_t gate) {
    std::vector<std::uintptr_t> blocks;
    if (!has_guesses)
        return blocks;
    const std::lock_guard lock(guesses_mutex);
    for (const auto& [block, its_gate] : guesses()) {
        if (its_gate == gate)
            blocks.push_back(block);
    }
    std::erase_if(guesses(), [&](const auto& guess) { return guess.second == gate; });
    has_guesses = !guesses().empty();
    return blocks;
}

}  // namespace

void add(const void* block, std::uint64_t gate) {
    const std::lock_guard lock(guesses_mutex);
    guesses().emplace(reinterpret_cast<std::uintptr_t>(block), gate);
    has_guesses = true;
}

void forget_block(const void* block) {
    if (!has_guesses.load(std::memory_order_relaxed))
        return;
    const std::lock_guard lock(guesses_mutex);
    guesses().erase(reinterpret_cast<std::uintptr_t>(block));
    has_guesses = !guesses().empty();
}

void forget_gate(std::uint64_t gate) {
    take_blocks_of(gate);
}

void refuse_in(std::uint64_t gate, const std::byte* base, std::uint64_t top,
               std::span<const media::ByteRange> written) {
    const std::vector<std::uintptr_t> blocks = take_blocks_of(gate);
    if (blocks.empty())
        return;
    for (const media::ByteRange& run : written) {
        for (std::uint64_t at = run.offset; at < std::min(run.offset + run.length, top);
             at += sizeof(std::uintptr_t)) {
            const auto word = *reinterpret_cast<const std::uintptr_t*>(base + at);
            if (word >= blocks.front() && word <= blocks.back() &&
                std::ranges::binary_search(blocks, word))
                fail(ErrorKind::invalid,
                     "a container in it was given memory of another region, whose section was the "
                     "innermost; begin a section of this region just around changes to it");
        }
    }
}

}  // namespace pecos::region::guessed_blocks
