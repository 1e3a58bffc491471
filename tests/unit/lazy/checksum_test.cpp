// SPDX-License-Identifier: MIT
#include "lazy/checksum.hpp"

#include <cmath>
#include <random>

#include "lazy/vectors.hpp"
#include "tests/support/testing.hpp"

namespace pecos::lazy {
namespace {

/// Each definition, a byte at a time.
std::uint64_t by_definition(Checksum kind, std::span<const std::byte> bytes) {
    std::uint32_t crc = ~0U;
    std::uint32_t sum = 0;
    std::uint32_t parity = 0;
    std::uint32_t adler_low = 1;
    std::uint32_t adler_high = 0;
    for (std::size_t i = 0; i < bytes.size(); ++i) {
        const auto byte = std::to_integer<std::uint32_t>(bytes[i]);
        crc ^= byte;
        for (int bit = 0; bit < 8; ++bit)
            crc = crc >> 1 ^ (crc % 2 * 0x82f63b78);
        sum += byte << i % 4 * 8;
        parity ^= byte << i % 4 * 8;
        adler_low = (adler_low + byte) % 65521;
        adler_high = (adler_high + adler_low) % 65521;
    }
    const std::array<std::uint64_t, 5> values{~crc, sum, parity, std::uint64_t{parity} << 32 | sum,
                                              adler_high << 16 | adler_low};
    return values.at(static_cast<int>(kind) - 1);
}

template <typename T>
std::uint64_t sum_of(Checksum kind, const T& values) {
    Sum sum(kind);
    sum.add(values);
    return sum.value();
}

TEST(Checksums, HaveTheirPublishedCheckValues) {
    EXPECT_EQ(sum_of(Checksum::crc32c, std::string_view("123456789")), 0xe3069283);
    EXPECT_EQ(sum_of(Checksum::adler32, std::string_view("Wikipedia")), 0x11e60398);
    EXPECT_EQ(fingerprint(std::string_view("123456789")), "9:995dc9bbdf1939fa");
}

TEST(Checksums, MatchTheirDefinitionsHoweverTheBytesAreDivided) {
    std::mt19937_64 random(test::seed());
    for (int trial = 0; trial < 100; ++trial) {
        std::vector<std::byte> bytes(random() % 9000);
        std::ranges::generate(bytes, [&] { return static_cast<std::byte>(random()); });
        for (const Checksum kind : all_checksums) {
            const std::uint64_t expected = by_definition(kind, bytes);
            Sum sum(kind);
            for (std::size_t at = 0; at < bytes.size();) {
                const std::size_t size =
                    std::min(random() % (2 << random() % 12), bytes.size() - at);
                if (size == 1)
                    sum.add(bytes[at]);
                else
                    sum.add(std::span(bytes).subspan(at, size));
                at += size;
            }
            ASSERT_EQ(sum.value(), expected) << name_of(kind);
            for (unsigned lanes = 4; lanes <= widest_lanes(); lanes *= 2)
                ASSERT_EQ(extend(kind, Sum(kind).value(), 0, bytes, lanes), expected) << lanes;
        }
    }
}

TEST(Checksums, TakeManySingleValuesAsTheirArray) {
    std::vector<double> values(1000);
    Sum sum(Checksum::crc32c);
    for (std::size_t i = 0; i < values.size(); ++i)
        sum.add(values[i] = 1.0 / static_cast<double>(i));
    EXPECT_EQ(sum.value(), sum_of(Checksum::crc32c, values));
}

TEST(Checksums, AreOverBitsAndNotValues) {
    for (const Checksum kind : all_checksums) {
        EXPECT_NE(sum_of(kind, 0.0), sum_of(kind, -0.0));
        EXPECT_EQ(sum_of(kind, std::nan("1")), sum_of(kind, std::nan("1")));
        EXPECT_NE(sum_of(kind, std::array{1e30F, 1.0F}), sum_of(kind, std::array{1e30F, 2.0F}));
    }
}

TEST(Checksums, TheDefaultSeesASwapThatThePapersSumsMiss) {
    const std::array one{1.0, 2.0};
    const std::array other{2.0, 1.0};
    EXPECT_NE(sum_of(Options().checksum, one), sum_of(Options().checksum, other));
    EXPECT_EQ(sum_of(Checksum::modular_and_parity, one),
              sum_of(Checksum::modular_and_parity, other));
}

}  // namespace
}  // namespace pecos::lazy
