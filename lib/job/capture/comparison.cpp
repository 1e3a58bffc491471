// SPDX-License-Identifier: MIT
#include "job/capture/comparison.hpp"

#include <mutex>

#include "job/files/digest.hpp"

namespace pecos::job {
namespace {

std::optional<std::uint64_t> compare_part(const Image& image, ObjectId object, Range part,
                                          const ReadTruth& read, std::span<const Range> blanks) {
    std::vector<std::byte> stored(part.size()), truth(part.size());
    image.read_pages(
        object,
        [&](std::uint64_t offset, std::span<const std::byte> bytes) {
            std::ranges::copy(bytes, &stored[offset - part.start]);
        },
        part);
    try {
        read(part.start, truth);
    } catch (const Error&) {
        return part.start;
    }
    for (const Range blank : blanks) {
        for (std::uint64_t at = std::max(blank.start, part.start);
             at < std::min(blank.end, part.end); ++at)
            truth[at - part.start] = stored[at - part.start];
    }
    if (std::memcmp(stored.data(), truth.data(), truth.size()) == 0)
        return std::nullopt;
    return part.start + (std::ranges::mismatch(stored, truth).in1 - stored.begin());
}

}  // namespace

std::optional<std::uint64_t> first_difference_within(const Image& image, ObjectId object,
                                                     Range range, const ReadTruth& read,
                                                     std::span<const Range> blanks) {
    std::optional<std::uint64_t> first;
    for_each_part(pages_around(range), [&](Range part) {
        if (!first)
            first = compare_part(image, object, part, read, blanks);
    });
    return first;
}

std::optional<std::uint64_t> first_difference_in(const Image& image, ObjectId object,
                                                 RangeSet pages, const ReadTruth& read,
                                                 std::span<const Range> blanks) {
    std::mutex mutex;
    image.read_pages(object, [&](std::uint64_t offset, std::span<const std::byte> bytes) {
        const std::lock_guard lock(mutex);
        pages.add({offset, offset + bytes.size()});
    });
    for (const Range range : pages.within()) {
        if (const auto first = first_difference_within(image, object, range, read, blanks))
            return first;
    }
    return std::nullopt;
}

}  // namespace pecos::job
