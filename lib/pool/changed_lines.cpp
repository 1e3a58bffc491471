// SPDX-License-Identifier: MIT
#include "pool/changed_lines.hpp"

#include <immintrin.h>

namespace pecos::pool {
namespace {

constexpr std::size_t lines_per_page = 64;

[[gnu::target("avx512f")]] std::uint64_t compare_avx512(const std::byte* one,
                                                        const std::byte* other) {
    std::uint64_t changed = 0;
    for (std::size_t line = 0; line < lines_per_page;
         ++line, one += line_size, other += line_size) {
        const bool differs =
            _mm512_cmpneq_epi64_mask(_mm512_loadu_si512(one), _mm512_loadu_si512(other)) != 0;
        changed |= std::uint64_t{differs} << line;
    }
    return changed;
}

[[gnu::target("avx2")]] std::uint64_t compare_avx2(const std::byte* one, const std::byte* other) {
    const auto* a = reinterpret_cast<const __m256i*>(one);
    const auto* b = reinterpret_cast<const __m256i*>(other);
    std::uint64_t changed = 0;
    for (std::size_t line = 0; line < lines_per_page; ++line, a += 2, b += 2) {
        const __m256i bits = (_mm256_loadu_si256(a) ^ _mm256_loadu_si256(b)) |
                             (_mm256_loadu_si256(a + 1) ^ _mm256_loadu_si256(b + 1));
        changed |= std::uint64_t{_mm256_testz_si256(bits, bits) == 0} << line;
    }
    return changed;
}

std::uint64_t compare_sse2(const std::byte* one, const std::byte* other) {
    const auto* a = reinterpret_cast<const __m128i*>(one);
    const auto* b = reinterpret_cast<const __m128i*>(other);
    std::uint64_t changed = 0;
    for (std::size_t line = 0; line < lines_per_page; ++line, a += 4, b += 4) {
        __m128i bits = _mm_setzero_si128();
        for (int quarter = 0; quarter < 4; ++quarter)
            bits |= _mm_loadu_si128(a + quarter) ^ _mm_loadu_si128(b + quarter);
        changed |=
            std::uint64_t{_mm_movemask_epi8(_mm_cmpeq_epi8(bits, _mm_setzero_si128())) != 0xffff}
            << line;
    }
    return changed;
}

}  // namespace

std::vector<ComparePages> page_comparers() {
    std::vector<ComparePages> comparers;
    if (__builtin_cpu_supports("avx512f"))
        comparers.push_back(compare_avx512);
    if (__builtin_cpu_supports("avx2"))
        comparers.push_back(compare_avx2);
    comparers.push_back(compare_sse2);
    return comparers;
}

}  // namespace pecos::pool
