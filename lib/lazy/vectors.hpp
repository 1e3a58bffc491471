// SPDX-License-Identifier: MIT
//
// Vector code is written once, for any number of 32-bit lanes. It is compiled for SSE2, AVX2 and
// AVX-512, and chosen at run time, so that one binary runs on any x86-64.
#pragma once

#include <type_traits>

namespace pecos::lazy {

template <typename T, unsigned lanes>
struct VectorType {
    // An alias template would drop these attributes.
    using Type [[gnu::vector_size(lanes * sizeof(T)), gnu::aligned(1), gnu::may_alias]] = T;
};

template <unsigned lanes>
using Lanes = std::integral_constant<unsigned, lanes>;

inline unsigned widest_lanes() {
    if (__builtin_cpu_supports("avx512f"))
        return 16;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? 8 : 4;
}

template <typename Code>
[[gnu::target("avx512f,fma"), gnu::flatten]] auto run_with_avx512(const Code& code) {
    return code(Lanes<16>{});
}

template <typename Code>
[[gnu::target("avx2,fma"), gnu::flatten]] auto run_with_avx2(const Code& code) {
    return code(Lanes<8>{});
}

/// Calls code(Lanes<lanes>), inlined with all that it calls. `lanes` is at most widest_lanes().
template <typename Code>
auto with_lanes(unsigned lanes, const Code& code) {
    if (lanes == 16)
        return run_with_avx512(code);
    return lanes == 8 ? run_with_avx2(code) : code(Lanes<4>{});
}

}  // namespace pecos::lazy
