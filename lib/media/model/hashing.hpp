// SPDX-License-Identifier: MIT
#pragma once

#include <bit>

#include "model/line.hpp"

namespace pecos::media {

inline constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;

/// SplitMix64's finaliser.
constexpr std::uint64_t scramble(std::uint64_t value) {
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
}

/// Costs nothing to seed, unlike the standard engines, and each crash image seeds one.
class Dice {
public:
    explicit Dice(std::uint64_t seed, std::uint64_t stream = 0)
        : state_(scramble(scramble(seed) + stream)) {}

    /// A number below `sides`.
    std::uint64_t roll(std::uint64_t sides) {
        return __uint128_t{scramble(state_ += golden_ratio)} * sides >> 64;
    }

private:
    std::uint64_t state_;
};

using LineWords = std::array<std::uint64_t, model::line_size / sizeof(std::uint64_t)>;

/// A medium's hash is the sum of these over its lines, so that a store updates it in constant time.
inline std::uint64_t hash_line(model::Address address, const model::LineData& data) {
    const auto words = std::bit_cast<LineWords>(data);
    std::uint64_t key = scramble(address + golden_ratio);
    std::uint64_t sum = 0;
    for (std::size_t i = 0; i < words.size(); i += 2, key += golden_ratio) {
        const __uint128_t product =
            __uint128_t{words[i] ^ key} * (words[i + 1] ^ (key * 0xd6e8feb86659fd93));
        sum += static_cast<std::uint64_t>(product) ^ static_cast<std::uint64_t>(product >> 64);
    }
    return scramble(sum);
}

}  // namespace pecos::media
