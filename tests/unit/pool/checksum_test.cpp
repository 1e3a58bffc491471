// SPDX-License-Identifier: MIT
#include <random>

#include "pool/epoch_writer.hpp"
#include "pool/home_check.hpp"
#include "tests/unit/pool/small_pool.hpp"

namespace pecos::test {
namespace {

class Checksums : public SmallPool {
protected:
    static constexpr std::uint64_t size = 3 * PECOS_PAGE_SIZE;

    Checksums() {
        start_checksums(*pool, pool->create_region({.name = "r", .size = size, .history = {9}}),
                        true);
    }

    const pool::Region& region() { return pool->region("r"); }
    std::uint64_t home() { return region().home[0] * small_chunk; }
    std::optional<pool::HomeSeal> seal() {
        return pool::HomeSeal::of(region(), survey_chunks(*pool, region()).epochs);
    }

    /// Changes the start of the first two pages.
    void write(char value, bool persist = true) {
        pool::EpochWriter writer(*pool, region().slot);
        std::array<std::byte, PECOS_PAGE_SIZE> page{};
        std::fill_n(page.begin(), 64, static_cast<std::byte>(value));
        writer.write(std::array<pool::EpochWriter::Page, 2>{{{0, page.data()},
                                                             {PECOS_PAGE_SIZE, page.data()}}},
                     value);
        if (persist)
            writer.persist(value);
    }

    bool is_reported() {
        try {
            check_home(*pool, region());
            return false;
        } catch (const Error& error) {
            return error.kind() == ErrorKind::damaged;
        }
    }
};

TEST_F(Checksums, AnyFlippedByteOfHomeIsReported) {
    std::mt19937 random(seed());
    write('a');
    for (std::uint64_t at = 0; at < size; ++at) {
        const std::uint8_t bits = 1 + random() % 255;
        flip(medium, home() + at, bits);
        ASSERT_TRUE(is_reported()) << "at byte " << at;
        flip(medium, home() + at, bits);
    }
    EXPECT_FALSE(is_reported());

    flip(medium, home() + 5000);
    EXPECT_THAT([&] { check_home(*pool, region()); }, Fails("the page at byte 4096"));
    EXPECT_THAT([&] { write('b'); }, Fails("the page at byte 4096"));
    pool->drop_checksums(region().slot);
    EXPECT_FALSE(is_reported()) << "the control";
}

TEST_F(Checksums, NeitherRecoveryNorRewindMakesDamageLookRight) {
    write('a');
    write('b');
    write('c', false);
    EXPECT_FALSE(is_reported());
    flip(medium, home() + 100);
    EXPECT_TRUE(is_reported());
    recover(*pool, region());
    EXPECT_TRUE(is_reported());
    EXPECT_THAT([&] { write('c'); }, Fails("does not match its checksums"));
    rewind(*pool, region(), pool::Epoch{1});
    EXPECT_TRUE(is_reported());
}

TEST_F(Checksums, APageAndItsChecksumOfAnotherEpochAreReported) {
    write('a');
    const std::uint64_t table = raw(region().checksums[0]) * small_chunk;
    const auto line = load_from<std::array<char, 64>>(medium, home());
    const auto checksum = load_from<std::uint32_t>(medium, table);
    write('b');
    store_to(medium, home(), line);
    store_to(medium, table, checksum);
    EXPECT_TRUE(is_reported());
    EXPECT_THAT([&] { write('c'); }, Fails("does not match its checksums"));
}

TEST_F(Checksums, ADamagedTableIsMendedFromHome) {
    write('a');
    flip(medium, raw(region().checksums[0]) * small_chunk + 9);
    EXPECT_FALSE(is_reported());
    write('b');
    EXPECT_EQ(stored_checksum(*pool, region(), 2 * PECOS_PAGE_SIZE), 0U);
}

TEST_F(Checksums, AWriterThatKeepsNoneMakesThemLapseUntilTheyAreMadeAgain) {
    write('a');
    DirectEngine engine(*pool, region());
    engine.write(0, "direct");
    engine.sync();
    EXPECT_FALSE(seal());

    pool::EpochWriter writer(*pool, region().slot);
    writer.start_checksums();
    writer.cover(PECOS_PAGE_SIZE);
    EXPECT_EQ(seal().value().covered, PECOS_PAGE_SIZE);
    writer.cover(size);
    EXPECT_FALSE(is_reported());
    flip(medium, home() + size - 1);
    EXPECT_TRUE(is_reported());
}

TEST_F(Checksums, GiveWayToARegionThatWouldNotFit) {
    pool->create_region({"fits", 10 * small_chunk});
    EXPECT_TRUE(seal());
    pool->grow_region(pool->region("fits").slot, 12 * small_chunk);
    EXPECT_FALSE(seal());
}

TEST(LargeChecksums, TheTableGrowsWithItsRegion) {
    const std::uint64_t one_chunks_worth = small_chunk / 4 * PECOS_PAGE_SIZE;
    media::ModelMedium medium(
        {.size = 1040 * small_chunk, .cache_bytes = 0, .keep_history = false});
    format_small(medium);
    {
        Pool pool(medium, Access::read_write);
        const pool::Region& region = pool.create_region({"r", 1});
        start_checksums(pool, region, true);
        pool::EpochWriter writer(pool, region.slot);
        pool.grow_region(region.slot, one_chunks_worth + 1);
        const std::array<std::byte, PECOS_PAGE_SIZE> page{std::byte{1}};
        writer.write(std::array{pool::EpochWriter::Page{one_chunks_worth, page.data()}}, 1);
        writer.persist(1);
    }
    Pool pool(medium, Access::read_only);
    const pool::Region& region = pool.region("r");
    EXPECT_EQ(region.checksums.size(), 2U);
    EXPECT_NE(stored_checksum(pool, region, one_chunks_worth), 0U);
    EXPECT_NO_THROW(check_home(pool, region));
}

}  // namespace
}  // namespace pecos::test
