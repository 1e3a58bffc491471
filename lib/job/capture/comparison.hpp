// SPDX-License-Identifier: MIT
// For --verify: holds what is stored against the truth, with no help from any tracking.
#pragma once

#include "job/image/image.hpp"
#include "job/image/range_set.hpp"

namespace pecos::job {

using ReadTruth = std::function<void(std::uint64_t offset, std::span<std::byte>)>;

/// `blanks` are left out. A page that cannot be read differs.
std::optional<std::uint64_t> first_difference_within(const Image& image, ObjectId object,
                                                     Range range, const ReadTruth& read,
                                                     std::span<const Range> blanks = {});
/// The same for the `pages`, and for all others that the object has.
std::optional<std::uint64_t> first_difference_in(const Image& image, ObjectId object,
                                                 RangeSet pages, const ReadTruth& read,
                                                 std::span<const Range> blanks = {});

}  // namespace pecos::job
