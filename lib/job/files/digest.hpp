// SPDX-License-Identifier: MIT
// A digest is a sum over a file's blocks, so keeping it current costs only the blocks that change.
#pragma once

#include <functional>

#include "job/image/file_state.hpp"
#include "job/image/range_set.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// The stretches of `range` that are not holes, widened to pages. It moves the file's offset.
std::vector<Range> data_in(const FileDescriptor& file, Range range);
/// What lies beyond the file's end reads as zeros.
void read_or_zeros(const FileDescriptor& file, std::uint64_t offset, std::span<std::byte> bytes);
/// In parts of up to a MiB.
void for_each_part(Range range, const std::function<void(Range)>& visit);
bool is_all_zeros(std::span<const std::byte> bytes);

/// Of a page, or of the start of one that goes on with zeros. It is 0 for zeros, as for a hole.
std::uint64_t hash_of_block(std::uint64_t offset, std::span<const std::byte> bytes);
using FileBlock = std::span<const std::byte>;
using VisitBlock = std::function<void(std::uint64_t offset, FileBlock)>;
/// `range` starts at a page. It may pass over holes.
void for_each_block(const FileDescriptor& file, Range range, const VisitBlock& visit);
/// The same for bytes that are at hand.
void for_each_block(std::uint64_t offset, std::span<const std::byte> bytes,
                    const VisitBlock& visit);

class RunningDigest {
public:
    /// One that is to cover the last `depth` bytes of a file of that size.
    static RunningDigest fresh(std::uint64_t size, std::uint64_t depth);
    /// Goes on from what a cut has stored.
    static RunningDigest from(const FileState& file);

    /// Before those bytes change.
    void loosen(const FileDescriptor& file, Range range);
    /// False if the file has been shortened behind our back.
    [[nodiscard]] bool fits(std::uint64_t size) const;
    /// Takes in what is loose or new, except `left_out`, and reaches back by `further` bytes.
    Digest settle(const FileDescriptor& file, std::uint64_t size, const RangeSet& left_out,
                  std::uint64_t further = 0);
    [[nodiscard]] bool is_whole() const { return covered_.start == 0; }

private:
    /// Whole blocks. The sum is of those that are not loose.
    Range covered_;
    RangeSet loose_;
    std::uint64_t sum_ = 0;
};

}  // namespace pecos::job
