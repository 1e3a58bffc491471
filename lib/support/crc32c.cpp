// SPDX-License-Identifier: MIT
// ISA-L multiplies in vectors only where there is AVX-512. Elsewhere the crc32 instruction and
// 256-bit carry-less multiplication are about as fast as each other, and use different units. So
// here each takes half of every block at the same time.
#include "support/crc32c.hpp"

#include <immintrin.h>
#include <isa-l/crc.h>
#include <algorithm>
#include <cstring>

#include "support/vector_registers.hpp"

#define WITH_CARRYLESS_VECTORS gnu::target("avx2,pclmul,vpclmulqdq")

namespace pecos {
namespace {

/// x to that power, modulo the polynomial, with its bits reversed as the register has them.
consteval long long power_of_x(std::size_t exponent) {
    std::uint32_t power = 0x80000000;
    while (exponent-- > 0)
        power = (power >> 1) ^ ((power & 1) * 0x82f63b78);
    return power;
}

/// Moves each half of `sum` so many bytes on, onto `there`. A product of reversed operands, one of
/// 32 bits, comes out 33 places too far.
template <std::size_t distance>
[[WITH_CARRYLESS_VECTORS]] __m256i fold(__m256i sum, __m256i there) {
    constexpr long long first = power_of_x(8 * distance + 64 - 33);
    constexpr long long second = power_of_x(8 * distance - 33);
    const __m256i powers = _mm256_setr_epi64x(first, second, first, second);
    return _mm256_clmulepi64_epi128(sum, powers, 0x00) ^
           (_mm256_clmulepi64_epi128(sum, powers, 0x11) ^ there);
}

/// A word whose CRC is that of the register after so many bytes of zeros.
template <std::size_t distance>
[[WITH_CARRYLESS_VECTORS]] __m128i after_zeros(std::uint64_t crc) {
    return _mm_clmulepi64_si128(_mm_cvtsi64_si128(static_cast<long long>(crc)),
                                _mm_cvtsi64_si128(power_of_x(8 * distance - 33)), 0);
}

[[WITH_CARRYLESS_VECTORS]] __m256i vector_at(const std::byte* bytes) {
    return _mm256_loadu_si256(reinterpret_cast<const __m256i_u*>(bytes));
}

std::uint64_t word_at(const std::byte* bytes) {
    std::uint64_t word = 0;
    std::memcpy(&word, bytes, sizeof word);
    return word;
}

/// Each step takes four vectors, and `words` words of each of three streams that lie after them.
template <std::size_t steps, std::size_t words>
struct Blocks {
    static constexpr std::size_t vector_bytes = (steps + 1) * 128, stream_bytes = steps * words * 8;
    static constexpr std::size_t size = vector_bytes + 3 * stream_bytes;

    [[WITH_CARRYLESS_VECTORS]] static std::uint32_t advance(std::uint32_t crc,
                                                            const std::byte* block) {
        const std::byte* streams = block + vector_bytes;
        __m256i sum0 = vector_at(block), sum1 = vector_at(block + 32), sum2 = vector_at(block + 64),
                sum3 = vector_at(block + 96);
        std::uint64_t crc0 = 0, crc1 = 0, crc2 = 0;
        for (std::size_t step = 0; step < steps; ++step) {
            block += 128;
            sum0 = fold<128>(sum0, vector_at(block));
            sum1 = fold<128>(sum1, vector_at(block + 32));
            sum2 = fold<128>(sum2, vector_at(block + 64));
            sum3 = fold<128>(sum3, vector_at(block + 96));
#pragma GCC unroll 8
            for (std::size_t word = 0; word < words; ++word, streams += 8) {
                crc0 = _mm_crc32_u64(crc0, word_at(streams));
                crc1 = _mm_crc32_u64(crc1, word_at(streams + stream_bytes));
                crc2 = _mm_crc32_u64(crc2, word_at(streams + 2 * stream_bytes));
            }
        }
        const __m256i both = fold<64>(fold<32>(sum0, sum1), fold<32>(sum2, sum3));
        const __m128i sum =
            _mm256_castsi256_si128(fold<16>(both, _mm256_permute2x128_si256(both, both, 1)));
        const std::uint64_t of_vectors =
            _mm_crc32_u64(_mm_crc32_u64(0, _mm_cvtsi128_si64(sum)), _mm_extract_epi64(sum, 1));
        // The register comes in last, so that the next block need not wait for this one.
        const __m128i earlier = after_zeros<3 * stream_bytes>(of_vectors) ^
                                after_zeros<2 * stream_bytes>(crc0) ^
                                after_zeros<stream_bytes>(crc1) ^ after_zeros<size>(crc);
        return _mm_crc32_u64(0, _mm_cvtsi128_si64(earlier)) ^ crc2;
    }

    /// Leaves in `bytes` what is less than a block.
    static void take(std::uint32_t& crc, std::span<const std::byte>& bytes) {
        for (; bytes.size() >= size; bytes = bytes.subspan(size))
            crc = advance(crc, bytes.data());
    }
};

using PageBlocks = Blocks<16, 5>;
using KibibyteBlocks = Blocks<4, 4>;
static_assert(PageBlocks::size == 4096 && KibibyteBlocks::size == 1024);

}  // namespace

std::uint32_t advance_crc32c(std::uint32_t crc, std::span<const std::byte> bytes) {
    if (__builtin_cpu_supports("vpclmulqdq") && __builtin_cpu_supports("avx2") &&
        !__builtin_cpu_supports("avx512f")) {
        PageBlocks::take(crc, bytes);
        KibibyteBlocks::take(crc, bytes);
    }
    // ISA-L counts in an int, and takes a mutable pointer to what it only reads.
    for (std::size_t part = 0; !bytes.empty(); bytes = bytes.subspan(part)) {
        part = std::min<std::size_t>(bytes.size(), 1 << 30);
        crc = crc32_iscsi(reinterpret_cast<unsigned char*>(const_cast<std::byte*>(bytes.data())),
                          static_cast<int>(part), crc);
    }
    release_upper_halves();
    return crc;
}

}  // namespace pecos
