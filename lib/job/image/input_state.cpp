// SPDX-License-Identifier: MIT
#include "job/image/input_state.hpp"

#include <xxhash.h>

namespace pecos::job {

void InputDigest::add(std::string_view bytes) {
    constexpr std::size_t block = 4096;
    while (tail.size() < block && tail.size() + bytes.size() >= block) {
        const std::string_view part = bytes.substr(0, block - tail.size());
        const std::string_view whole = tail.empty() ? part : tail.append(part);
        chain = ::XXH3_64bits_withSeed(whole.data(), whole.size(), chain);
        tail.clear();
        bytes.remove_prefix(part.size());
    }
    tail += bytes;
}

void InputState::add(std::string_view bytes) {
    // An input that begins with so many of the same bytes is meant to be the same one again.
    constexpr std::size_t head_size = 256;
    head += bytes.substr(0, head_size - std::min(head_size, head.size()));
    taken += bytes.size();
    digest.value().add(bytes);
    unread += bytes;
}

}  // namespace pecos::job
