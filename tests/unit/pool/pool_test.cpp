// SPDX-License-Identifier: MIT
#include "tests/unit/pool/small_pool.hpp"

namespace pecos::test {
namespace {

using ::testing::HasSubstr;

TEST(Checksum, IsTheStandardCrc32c) {
    EXPECT_EQ(~pecos_crc32c(~0U, "123456789", 9), 0xe3069283U);
}

TEST_F(SmallPool, RefusesBadRegionsAndChangesNothing) {
    pool->create_region({"taken", 1});
    const std::uint64_t before = medium.hash();
    for (const std::string& name :
         {std::string(), std::string(".."), std::string("-x"), std::string("a/b"),
          std::string("a b"), std::string("a\0b", 3), std::string("é"), std::string(64, 'a')})
        EXPECT_THAT([&] { pool->create_region({name, 1}); }, Fails("is not a region name"));
    EXPECT_THAT([&] { pool->create_region({"taken", 1}); }, Fails("already has a region"));
    EXPECT_THAT([&] { pool->create_region({"r", 0}); }, Fails("size must be"));
    EXPECT_THAT([&] { pool->create_region({"r", UINT64_MAX}); }, Fails("size must be"));
    EXPECT_THAT([&] { pool->create_region({"r", 13 * small_chunk}); }, Fails("too full"));
    EXPECT_THAT([&] { pool->create_region({"r", 1, {0, 0, 04755}}); }, Fails("not a mode"));
    EXPECT_THAT(
        [&] {
            pool->create_region({"r", 1, {}, std::chrono::seconds(11)});
        },
        Fails("1 ms to 10 s"));
    EXPECT_EQ(medium.hash(), before);
    EXPECT_EQ(pool->create_region({std::string(63, 'a'), 12 * small_chunk}).descriptor.size,
              12 * small_chunk);
}

TEST_F(SmallPool, ReadingNeverWrites) {
    make_sample_pool(medium);
    flip(medium, 20);
    const std::uint64_t operations = medium.counters().operations;
    reopen(Access::read_only);
    EXPECT_NE(survey_log(*pool, pool->region("large")).entries_to_undo, 0U);
    EXPECT_THAT([&] { pool->create_region({"r", 1}); }, Fails("not open for writing"));
    EXPECT_EQ(medium.counters().operations, operations);
}

TEST_F(SmallPool, OneSuperblockStandsInForTheOtherAndMendsIt) {
    pool->create_region({"r", 1});
    for (const std::uint64_t page : {0U, PECOS_PAGE_SIZE}) {
        medium.stream_zeros(page, PECOS_PAGE_SIZE);
        reopen();
        EXPECT_THAT(pool->notes(), ::testing::ElementsAre(HasSubstr("superblock is damaged")));
        reopen();
        EXPECT_TRUE(pool->notes().empty());
        EXPECT_NE(pool->find("r"), nullptr);
    }
    flip(medium, 20);
    flip(medium, PECOS_PAGE_SIZE + 20);
    EXPECT_THAT([&] { reopen(); }, Fails("both superblocks"));
}

TEST_F(SmallPool, ANewerFormatInEitherCopyIsRefused) {
    const auto original = load_from<pecos_superblock>(medium, 0);
    const auto rewrite = [&](std::uint32_t version, std::uint64_t features) {
        pecos_superblock identity = original;
        identity.version = version;
        identity.required_features = features;
        identity.checksum = pool::Superblock::checksum(identity);
        store_to(medium, PECOS_PAGE_SIZE, identity);
    };
    rewrite(2, 0);
    EXPECT_THAT([&] { reopen(); }, Fails("format version 2, which is newer"));
    rewrite(1, 4);
    EXPECT_THAT([&] { reopen(); }, Fails("needs features (0x4)"));
}

TEST_F(SmallPool, ALostNameIsNeverTakenForNoRegion) {
    const pool::Slot slot = pool->create_region({"bank", 1}).slot;
    flip(medium, pecos_descriptor_offset(raw(slot)));
    reopen();
    EXPECT_THAT([&] { return pool->find("bank"); }, Fails("the name of region @0 is lost"));
    EXPECT_THAT([&] { pool->create_region({"bank", 1}); }, Fails("is lost"));
    pool->remove_region(pool->region("@0").slot);
    EXPECT_EQ(pool->table().available(), 15U);
}

TEST_F(SmallPool, AnUnsafeShutdownMattersOnlyWhileInUse) {
    medium.set_health({{}, 7});
    reopen();
    pool->close();
    medium.set_health({{}, 8});
    reopen();

    medium.set_health({{}, 9});
    EXPECT_THAT([&] { reopen(); }, Fails("went from 8 to 9"));
    reopen(Access::read_only);
    EXPECT_THAT(pool->unsafe_shutdown().value(), HasSubstr("--accept-unsafe-shutdown"));
    reopen(Access::accept_unsafe_shutdown);
    reopen();
    EXPECT_FALSE(pool->unsafe_shutdown());
}

TEST_F(SmallPool, BadBlocksAreNeverGivenOutAndTheirRegionIsRefused) {
    const std::uint32_t home = pool->create_region({"hit", 1}).home[0];
    medium.set_health({{{home * small_chunk + 512, 512}, {5 * small_chunk - 1, 2}}, {}});
    reopen();
    EXPECT_THAT([&] { recover(*pool, pool->region("hit")); }, Fails("has a bad block"));
    pool->remove_region(pool->region("hit").slot);
    EXPECT_THAT(pool->create_region({"all", 11 * small_chunk}).home,
                ::testing::Each(::testing::Not(::testing::AnyOf(home, 4U, 5U))));
    EXPECT_EQ(pool->table().available(), 0U);
}

TEST(LargePool, SpansSeveralTables) {
    const std::uint32_t group = pecos_group_chunks(small_chunk_shift);
    media::ModelMedium medium(
        {.size = (2 * group + 5) * small_chunk, .cache_bytes = 0, .keep_history = false});
    format_small(medium);
    Pool(medium, Access::read_write).create_region({"wide", (2 * group + 1) * small_chunk});
    const Pool pool(medium, Access::read_only);
    EXPECT_EQ(pool.region("wide").damage, "");
    EXPECT_EQ(pool.table().available(), 0U);
    EXPECT_THAT(pool.region("wide").home, ::testing::Not(::testing::Contains(group)));
}

TEST(FullDirectory, IsRefused) {
    media::ModelMedium medium({.size = 20 * small_chunk});
    format_small(medium);
    Pool pool(medium, Access::read_write);
    for (std::uint32_t slot = 0; slot < pecos_slot_count(small_chunk_shift); ++slot)
        pool.create_region({std::to_string(slot), 1});
    EXPECT_THAT([&] { pool.create_region({"more", 1}); }, Fails("which is the limit"));
}

}  // namespace
}  // namespace pecos::test
