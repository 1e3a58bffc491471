// SPDX-License-Identifier: MIT
#include "job/files/mirror.hpp"

#include "job/files/digest.hpp"

namespace pecos::job {

void Mirror::drop(Range range, Staging& staging) {
    staging.drop(object_, range);
    hashes_.erase(hashes_.lower_bound(range.start), hashes_.lower_bound(range.end));
}

void Mirror::stage(const FileDescriptor& file, std::uint64_t size, const RangeSet& wanted,
                   Staging& staging) {
    for (const Range unwanted : wanted.gaps_in(everything))
        drop(unwanted, staging);
    for (const Range missing : held_.gaps_in(everything))
        suspect_.add(missing);

    RangeSet changed;
    for (const Range part : wanted.within()) {
        for (const Range range : suspect_.within(part)) {
            std::uint64_t reached = range.start;
            const auto compare = [&](std::uint64_t offset, std::span<const std::byte> block) {
                const std::uint64_t hash = hash_of_block(offset, block);
                if (hash == 0)
                    return;
                if (reached < offset)
                    drop({reached, offset}, staging);
                reached = offset + page_size;
                if (std::exchange(hashes_[offset], hash) != hash)
                    changed.add({offset, std::min(reached, size)});
            };
            for_each_block(file, {range.start, std::min(range.end, size)}, compare);
            if (reached < range.end)
                drop({reached, range.end}, staging);
        }
    }
    for (const Range range : changed.within())
        staging.copy(object_, file, range);
    held_ = wanted;
    suspect_ = {};
    // Appending is not reported.
    note_change({size, size + 1});
}

}  // namespace pecos::job
