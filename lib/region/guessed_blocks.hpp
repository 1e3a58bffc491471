// SPDX-License-Identifier: MIT
// A container outside all regions allocates in that of the thread's innermost section. If the
// thread is inside other regions too, that is a guess: the container may be a temporary on its way
// into one of them. Nothing can tell at the time, so each of those looks for the block at its cut.
#pragma once

#include <cstdint>
#include <span>

#include "media/medium.hpp"

namespace pecos::region::guessed_blocks {

/// `block` is not of the region with this gate, which therefore must not come to hold it.
void add(const void* block, std::uint64_t gate);
void forget_block(const void* block);
void forget_gate(std::uint64_t gate);

/// Throws if the `written` ranges, up to `top`, point to such a block. Then forgets the gate's.
void refuse_in(std::uint64_t gate, const std::byte* base, std::uint64_t top,
               std::span<const media::ByteRange> written);

}  // namespace pecos::region::guessed_blocks
