// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <cstring>
#include <initializer_list>
#include <string>

namespace pecos::player {

/// SplitMix64. It is quick enough to fill megabytes under emulation.
class Random {
public:
    explicit Random(std::uint64_t seed) : state_(seed) {}

    std::uint64_t next() {
        std::uint64_t x = state_ += 0x9e3779b97f4a7c15;
        x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
        x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
        return x ^ (x >> 31);
    }

    std::size_t below(std::size_t limit) { return next() % limit; }
    std::size_t up_to(std::size_t most) { return below(most + 1); }
    bool one_in(std::size_t cases) { return below(cases) == 0; }

    template <typename T>
    T among(std::initializer_list<T> choices) {
        return choices.begin()[below(choices.size())];
    }

    /// Now and then all zeros, which can be mistaken for a hole.
    std::string bytes(std::size_t size) {
        std::string text(size + sizeof(state_), '\0');
        for (std::size_t at = one_in(16) ? size : 0; at < size; at += sizeof(state_)) {
            const std::uint64_t word = next();
            std::memcpy(&text[at], &word, sizeof(word));
        }
        text.resize(size);
        return text;
    }

private:
    std::uint64_t state_;
};

}  // namespace pecos::player
