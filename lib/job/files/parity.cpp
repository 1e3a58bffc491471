// SPDX-License-Identifier: MIT
#include "job/files/parity.hpp"

#include "job/files/digest.hpp"

namespace pecos::job {
namespace {

// The loader picks a clone before ThreadSanitizer is ready for the code that does so.
#ifndef __SANITIZE_THREAD__
[[gnu::target_clones("avx2", "default")]]
#endif
void exclusive_or(char* __restrict into, const std::byte* __restrict block) {
    for (std::size_t i = 0; i < page_size; ++i)
        into[i] = static_cast<char>(into[i] ^ static_cast<char>(block[i]));
}

void toggle_block(record::Parity& parity, std::uint64_t offset, FileBlock block, bool adds) {
    const std::size_t group = parity_group_of(offset);
    const std::uint64_t hash = hash_of_block(offset, block);
    parity.sums[group] += adds ? hash : -hash;
    exclusive_or(&parity.blocks[group * page_size], block.data());
}

}  // namespace

std::size_t parity_group_of(std::uint64_t offset) {
    // Not the remainder, or all the writes at some stride would fall in one group.
    constexpr std::uint64_t golden = 0x9e3779b97f4a7c15;
    return (offset / page_size * golden >> 32) * record::Parity::groups >> 32;
}

RunningParity::RunningParity(RangeSet loose) : loose_(std::move(loose)) {
    now_.blocks.resize(record::Parity::groups * page_size);
}

void RunningParity::toggle(const FileDescriptor& file, const std::vector<Range>& ranges,
                           bool adds) {
    for (const Range range : ranges)
        for_each_block(file, range, [&](std::uint64_t at, FileBlock block) {
            toggle_block(now_, at, block, adds);
        });
}

void RunningParity::extend(const FileDescriptor& file, std::uint64_t size, std::uint64_t bytes) {
    const Range more{now_.reach, std::min(now_.reach + bytes, size) / page_size * page_size};
    toggle(file, loose_.gaps_in(more), true);
    now_.reach = std::max(more.start, more.end);
}

void RunningParity::loosen(const FileDescriptor& file, Range range) {
    range = pages_around(range);
    toggle(file, loose_.gaps_in({range.start, std::min(range.end, now_.reach)}), false);
    loose_.add(range);
}

void RunningParity::settle(const FileDescriptor& file, std::uint64_t size,
                           const RangeSet& left_out) {
    for (const Range out : left_out.within())
        loosen(file, out);
    now_.reach = std::min(now_.reach, size / page_size * page_size);
    for (const Range loose : loose_.within({0, now_.reach}))
        toggle(file, left_out.gaps_in(loose), true);
    loose_ = left_out;
}

record::Parity RunningParity::record_for(const FileId& file) const {
    record::Parity record = now_;
    record.file = file;
    record.left_out = loose_.within({0, now_.reach});
    return record;
}

std::optional<std::vector<record::Bytes>> blocks_lost_from(const OldContents& contents,
                                                           const record::Parity& parity) {
    const std::vector<Range> covered = RangeSet(parity.left_out).gaps_in({0, parity.reach});
    record::Parity rest = parity;
    for (const Range range : covered)
        contents.for_each_block(range, [&](std::uint64_t at, FileBlock block) {
            toggle_block(rest, at, block, false);
        });
    const auto is_explained = [&] {
        return std::ranges::count(rest.sums, 0) == std::ssize(rest.sums);
    };

    std::vector<record::Bytes> lost;
    const auto try_block = [&](std::uint64_t at, FileBlock block) {
        const std::size_t group = parity_group_of(at);
        if (rest.sums[group] == 0)
            return;
        std::string old = rest.blocks.substr(group * page_size, page_size);
        exclusive_or(old.data(), block.data());
        if (hash_of_block(at, std::as_bytes(std::span(old))) - hash_of_block(at, block) ==
            rest.sums[group]) {
            lost.push_back({parity.file, {at, at + page_size}, std::move(old)});
            rest.sums[group] = 0;
        }
    };
    for (const Range range : is_explained() ? std::vector<Range>() : covered)
        contents.for_each_block(range, try_block, true);
    return is_explained() ? std::optional(lost) : std::nullopt;
}

}  // namespace pecos::job
