// SPDX-License-Identifier: MIT
#include "job/files/digest.hpp"

#include <unistd.h>
// It picks the widest instructions that the processor has.
#include <xxh_x86dispatch.h>

namespace pecos::job {
namespace {

/// Reading less than this costs no more than asking where its holes are.
constexpr std::uint64_t worth_seeking = 256 * KiB;

std::uint64_t sum_of_blocks(const FileDescriptor& file, const std::vector<Range>& ranges) {
    std::uint64_t sum = 0;
    for (const Range range : ranges)
        for_each_block(file, range, [&](std::uint64_t offset, std::span<const std::byte> block) {
            sum += hash_of_block(offset, block);
        });
    return sum;
}

}  // namespace

std::vector<Range> data_in(const FileDescriptor& file, Range range) {
    if (range.start >= range.end)
        return {};
    if (range.size() < worth_seeking)
        return {range};
    std::vector<Range> data;
    while (range.start < range.end) {
        const off_t start = ::lseek(file.get(), static_cast<off_t>(range.start), SEEK_DATA);
        if ((start < 0 && errno == ENXIO) ||
            (start >= 0 && static_cast<std::uint64_t>(start) >= range.end))
            break;
        const off_t end = start < 0 ? -1 : ::lseek(file.get(), start, SEEK_HOLE);
        const Range found = end <= start ? range
                                         : pages_around({static_cast<std::uint64_t>(start),
                                                         static_cast<std::uint64_t>(end)});
        data.push_back({std::max(range.start, found.start), std::min(range.end, found.end)});
        range.start = found.end;
    }
    return data;
}

void read_or_zeros(const FileDescriptor& file, std::uint64_t offset, std::span<std::byte> bytes) {
    while (!bytes.empty()) {
        const ssize_t done = TEMP_FAILURE_RETRY(
            ::pread(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)));
        if (done < 0)
            fail_errno("cannot read {} at byte {}", file.name(), offset);
        if (done == 0)
            break;
        bytes = bytes.subspan(done);
        offset += done;
    }
    std::ranges::fill(bytes, std::byte{});
}

void for_each_part(Range range, const std::function<void(Range)>& visit) {
    for (std::uint64_t at = range.start; at < range.end; at += MiB)
        visit({at, std::min(range.end, at + MiB)});
}

bool is_all_zeros(std::span<const std::byte> bytes) {
    return bytes.empty() || (bytes[0] == std::byte{} &&
                             std::memcmp(bytes.data(), bytes.data() + 1, bytes.size() - 1) == 0);
}

std::uint64_t hash_of_block(std::uint64_t offset, std::span<const std::byte> bytes) {
    if (is_all_zeros(bytes))
        return 0;
    std::array<std::byte, page_size> padded;
    if (bytes.size() < page_size) {
        std::fill(std::ranges::copy(bytes, padded.begin()).out, padded.end(), std::byte{});
        bytes = padded;
    }
    return XXH3_64bits_withSeed(bytes.data(), page_size, offset);
}

void for_each_block(std::uint64_t offset, std::span<const std::byte> bytes,
                    const VisitBlock& visit) {
    for (std::size_t at = 0; at < bytes.size(); at += page_size)
        visit(offset + at, bytes.subspan(at, std::min(page_size, bytes.size() - at)));
}

void for_each_block(const FileDescriptor& file, Range range, const VisitBlock& visit) {
    std::array<std::byte, 64 * KiB> buffer;
    for (const Range data : data_in(file, range)) {
        for (std::uint64_t at = data.start; at < data.end; at += buffer.size()) {
            const auto bytes = std::span(buffer).first(std::min(data.end - at, buffer.size()));
            read_or_zeros(file, at, bytes);
            for_each_block(at, bytes, visit);
        }
    }
}

RunningDigest RunningDigest::fresh(std::uint64_t size, std::uint64_t depth) {
    RunningDigest digest;
    const std::uint64_t start = (size - std::min(size, depth)) / page_size * page_size;
    digest.covered_ = {start, start};
    return digest;
}

RunningDigest RunningDigest::from(const FileState& file) {
    RunningDigest digest;
    digest.covered_ = {file.digest->from, file.facts.size / page_size * page_size};
    digest.loose_ = RangeSet(file.stored_to);
    digest.sum_ = file.digest->whole_blocks;
    return digest;
}

void RunningDigest::loosen(const FileDescriptor& file, Range range) {
    range = pages_around(range);
    range = {std::max(range.start, covered_.start), std::min(range.end, covered_.end)};
    const bool is_all = range.start == covered_.start && range.end == covered_.end;
    sum_ = is_all ? 0 : sum_ - sum_of_blocks(file, loose_.gaps_in(range));
    loose_.add(range);
}

bool RunningDigest::fits(std::uint64_t size) const {
    return size >= covered_.start &&
           loose_.gaps_in({size / page_size * page_size, covered_.end}).empty();
}

Digest RunningDigest::settle(const FileDescriptor& file, std::uint64_t size,
                             const RangeSet& left_out, std::uint64_t further) {
    const Range next{covered_.start - std::min(covered_.start, further),
                     size / page_size * page_size};
    loose_.add({next.start, covered_.start});
    loose_.add({covered_.end, next.end});
    std::uint64_t sum = sum_;
    for (const Range loose : loose_.within(next))
        sum += sum_of_blocks(file, left_out.gaps_in(loose));
    // A mapping that we did not see being made.
    for (const Range out : left_out.within(next))
        sum -= sum_of_blocks(file, loose_.gaps_in(out));
    const Digest digest{next.start, sum, sum_of_blocks(file, left_out.gaps_in({next.end, size}))};
    covered_ = next;
    loose_ = left_out;
    sum_ = sum;
    return digest;
}

}  // namespace pecos::job
