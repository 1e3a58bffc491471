// SPDX-License-Identifier: MIT
#pragma once

#include <bit>
#include <cstring>
#include <span>

#include "model/nvm.hpp"

namespace pecos::sim {

using model::Address;
using model::AddressMap;
using model::line_of;
using model::line_size;
using model::LineData;
using model::Nvm;

using Bytes = std::span<const std::byte>;

/// Simulated time, in picoseconds.
using Time = std::uint64_t;
inline constexpr Time never = ~Time{0};
inline constexpr Time nanosecond = 1000;
inline constexpr Time one_second = 1'000'000'000 * nanosecond;

inline constexpr unsigned max_cores = 8;
inline constexpr std::size_t page_size = Nvm::page_size;

constexpr Address page_of(Address address) {
    return address & ~Address{page_size - 1};
}

/// Programs live below `area_size`. Above it lie the areas where a scheme keeps its own records.
inline constexpr Address area_size = Address{1} << 52;
constexpr Address area(unsigned number) {
    return (number + 1) * area_size;
}

/// SplitMix64's finaliser: a bijection that spreads every bit.
constexpr std::uint64_t scramble(std::uint64_t x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}

/// The standard distributions differ between libraries, and results must not.
class Random {
public:
    explicit Random(std::uint64_t seed) : state_(scramble(seed)) {}
    std::uint64_t next() { return scramble(state_ += 0x9e3779b97f4a7c15); }
    std::uint64_t below(std::uint64_t bound) { return next() % bound; }

private:
    std::uint64_t state_;
};

/// Tells a whole record from a torn one. `bytes` is whole words.
inline std::uint64_t checksum(Bytes bytes, std::uint64_t seed) {
    std::uint64_t sum = scramble(seed + 1);
    for (std::size_t i = 0; i < bytes.size(); i += 8) {
        std::uint64_t word = 0;
        std::memcpy(&word, &bytes[i], 8);
        sum = std::rotl((sum ^ word) * 0x9e3779b97f4a7c15, 29);
    }
    return sum;
}

template <typename Record>
Bytes bytes_of(const Record& record) {
    return std::as_bytes(std::span(&record, 1));
}

template <typename Record = std::uint64_t>
Record read_record(const Nvm& nvm, Address address) {
    Record record{};
    nvm.read(address, std::as_writable_bytes(std::span(&record, 1)));
    return record;
}

/// Some bytes of a line.
struct Patch {
    std::uint64_t mask = 0;
    LineData data{};

    void set(Address address, Bytes bytes) {
        const std::size_t offset = address % line_size;
        mask |= ~std::uint64_t{0} >> (line_size - bytes.size()) << offset;
        std::memcpy(&data[offset], bytes.data(), bytes.size());
    }
    void apply_to(LineData& line) const {
        for (std::uint64_t rest = mask; rest != 0;) {
            const int first = std::countr_zero(rest);
            std::memcpy(&line[first], &data[first], std::countr_one(rest >> first));
            rest &= rest + (std::uint64_t{1} << first);
        }
    }
    [[nodiscard]] LineData over(LineData line) const {
        apply_to(line);
        return line;
    }
};

}  // namespace pecos::sim
