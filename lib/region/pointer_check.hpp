// SPDX-License-Identifier: MIT
#pragma once

#include "media/medium.hpp"
#include "region/objects.hpp"

namespace pecos::region {

/// Whether PECOS_CHECK asks for it.
bool pointers_are_to_be_checked();

/// With no section open. Throws if what the root or a named object leads to has, in the `written`
/// ranges, an address of this process that is not in the region.
void check_pointers(const Heap& heap, std::uint64_t size, const Objects& objects,
                    std::span<const media::ByteRange> written);

}  // namespace pecos::region
