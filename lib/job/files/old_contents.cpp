// SPDX-License-Identifier: MIT
#include "job/files/old_contents.hpp"

#include <fcntl.h>

namespace pecos::job {

OldContents::OldContents(const Source& source, const FileDescriptor& now)
    : source_(source), now_(now) {
    if (now)
        data_ = RangeSet(data_in(now, {0, source.size}));
    if (source.old != nullptr) {
        for (const auto& [start, piece] : source.old->pieces) {
            if (piece.position)
                data_.add(pages_around(piece.range));
        }
    }
    for (const Range range : source.from_image.within()) {
        for_each_part(range, [&](Range part) {
            if (source.image.has_pages(source.copy, part))
                data_.add(part);
        });
    }
}

std::vector<std::byte> OldContents::read(Range range) const {
    std::vector<std::byte> bytes(range.size());
    const auto view = [&](Range part) {
        return std::span(bytes).subspan(part.start - range.start, part.size());
    };
    if (now_)
        read_or_zeros(now_, range.start, bytes);
    for (const Range wanted : source_.from_log.within(range)) {
        const auto& pieces = source_.old->pieces;
        auto next = pieces.upper_bound(wanted.start);
        for (next = next == pieces.begin() ? next : std::prev(next);
             next != pieces.end() && next->first < wanted.end; ++next) {
            const auto& [whole, position] = next->second;
            const Range part{std::max(whole.start, wanted.start), std::min(whole.end, wanted.end)};
            if (part.start < part.end && position)
                source_.log.read({position->file, position->offset + (part.start - whole.start)},
                                 view(part));
            else if (part.start < part.end)
                std::ranges::fill(view(part), std::byte{});
        }
    }
    for (const Range wanted : source_.from_image.within(range)) {
        std::ranges::fill(view(wanted), std::byte{});
        const auto take = [&](std::uint64_t offset, std::span<const std::byte> pages) {
            const Range part{offset, std::min(offset + pages.size(), wanted.end)};
            std::ranges::copy(pages.first(part.size()), view(part).begin());
        };
        source_.image.read_pages(source_.copy, take, wanted);
    }
    return bytes;
}

void OldContents::for_each_block(Range range, const VisitBlock& visit, bool with_holes) const {
    for_each_part(range, [&](Range part) {
        if (with_holes || !data_.within(part).empty())
            job::for_each_block(part.start, read(part), visit);
    });
}

bool OldContents::matches(const Digest& digest, const RangeSet& left_out) const {
    std::uint64_t sum = 0;
    for (const Range range : left_out.gaps_in({digest.from, source_.size}))
        for_each_block(range,
                       [&](std::uint64_t at, FileBlock block) { sum += hash_of_block(at, block); });
    return sum == digest.whole_blocks + digest.tail;
}

bool OldContents::matches_checksums(const FileFacts& facts) const {
    for (std::size_t i = 0; i < facts.checksums.size(); ++i) {
        const std::uint64_t start = (facts.first_checksum + i) * MiB;
        const std::vector<std::byte> bytes = read({start, std::min(start + MiB, facts.size)});
        if (checksum_of(bytes.data(), bytes.size()) != facts.checksums[i])
            return false;
    }
    return true;
}

RangeSet OldContents::differences() const {
    RangeSet restored = source_.from_log, differing;
    for (const Range range : source_.from_image.within())
        restored.add(range);
    for (const Range range : restored.within({0, source_.size})) {
        const Range pages = pages_around(range);
        std::array<std::byte, page_size> now{};
        for_each_block({pages.start, std::min(pages.end, source_.size)},
                       [&](std::uint64_t at, FileBlock old) {
                           if (now_)
                               read_or_zeros(now_, at, now);
                           if (std::memcmp(old.data(), now.data(), old.size()) != 0)
                               differing.add({at, at + old.size()});
                       });
    }
    return differing;
}

void OldContents::write(const RangeSet& ranges, const FileDescriptor& to) const {
    for (const Range range : ranges.within()) {
        for_each_part(range, [&](Range part) {
            const std::vector<std::byte> bytes = read(part);
            RangeSet data;
            job::for_each_block(part.start, bytes, [&](std::uint64_t at, FileBlock block) {
                if (!is_all_zeros(block))
                    data.add({at, at + block.size()});
            });
            for (const Range hole : data.gaps_in(part)) {
                if (::fallocate(to.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                static_cast<off_t>(hole.start),
                                static_cast<off_t>(hole.size())) != 0)
                    data.add(hole);
            }
            for (const Range run : data.within())
                to.write_at(run.start,
                            std::span(bytes).subspan(run.start - part.start, run.size()));
        });
    }
}

}  // namespace pecos::job
