// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <utility>

#include "lazy/vectors.hpp"

namespace pecos::lazy {

template <unsigned lanes>
struct FloatVectors {
    using Vector [[gnu::vector_size(lanes * sizeof(float))]] = float;
    using Unaligned = typename VectorType<float, lanes>::Type;

    static Vector load(const float* from) { return *reinterpret_cast<const Unaligned*>(from); }
    static void store(float* to, const Vector& value) { *reinterpret_cast<Unaligned*>(to) = value; }

    /// Each round interleaves the first half of the rows with the second.
    static void transpose(Vector* rows) {
#pragma GCC unroll 4
        for (unsigned round = 1; round < lanes; round *= 2) {
            Vector mixed[lanes];
#pragma GCC unroll 16
            for (unsigned i = 0; i < lanes / 2; ++i) {
                constexpr auto each_lane = std::make_index_sequence<lanes>();
                mixed[2 * i] = interleave<0>(rows[i], rows[i + lanes / 2], each_lane);
                mixed[2 * i + 1] = interleave<lanes / 2>(rows[i], rows[i + lanes / 2], each_lane);
            }
#pragma GCC unroll 16
            for (unsigned i = 0; i < lanes; ++i)
                rows[i] = mixed[i];
        }
    }

private:
    template <unsigned first, std::size_t... lane>
    static Vector interleave(const Vector& a, const Vector& b, std::index_sequence<lane...>) {
        return __builtin_shufflevector(a, b, (first + lane / 2 + lane % 2 * lanes)...);
    }
};

}  // namespace pecos::lazy
