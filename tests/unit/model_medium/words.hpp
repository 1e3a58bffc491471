// SPDX-License-Identifier: MIT
#pragma once

#include <set>

#include "media/model/model_medium.hpp"
#include "tests/support/testing.hpp"

namespace pecos::media {

using Words = std::vector<std::uint64_t>;
using Outcomes = std::set<Words>;

inline void store_words(Medium& medium, std::uint64_t offset, const Words& words) {
    medium.store(offset, std::as_bytes(std::span(words)));
}

inline void stream_words(Medium& medium, std::uint64_t offset, const Words& words) {
    medium.stream(offset, std::as_bytes(std::span(words)));
}

inline Words load_words(Medium& medium, std::uint64_t offset, std::size_t count) {
    Words words(count);
    medium.load(offset, std::as_writable_bytes(std::span(words)));
    return words;
}

inline Words words_at(const CrashImage& image, const Words& offsets) {
    ModelMedium restarted(image);
    Words words;
    for (const std::uint64_t offset : offsets)
        words.push_back(load_words(restarted, offset, 1)[0]);
    return words;
}

/// All that a power cut now could leave in the words at these offsets.
inline Outcomes outcomes(const ModelMedium& medium, const Words& offsets) {
    Outcomes found;
    for (std::uint64_t seed = 0; seed < 64; ++seed) {
        medium.visit_crash_images(
            seed, 64, [&](const CrashImage& image) { found.insert(words_at(image, offsets)); });
    }
    return found;
}

}  // namespace pecos::media
