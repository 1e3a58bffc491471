// SPDX-License-Identifier: MIT
#include "tests/unit/model_medium/words.hpp"

namespace pecos::media {
namespace {

auto FailsAs(ErrorKind kind) {
    return ::testing::Throws<Error>(::testing::Property(&Error::kind, kind));
}

TEST(Adr, AStoreNeedsBothFlushAndFence) {
    ModelMedium medium({.size = 4096});
    store_words(medium, 0, {1});
    medium.fence();
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{0}, {1}}));
    medium.flush(0, 8);
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{0}, {1}}));
    medium.fence();
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{1}}));
}

TEST(Adr, AFlushCoversItsWholeLineButNoLaterStoreAndNoOtherLine) {
    ModelMedium medium({.size = 4096});
    store_words(medium, 56, {1, 1});
    medium.flush(0, 1);
    store_words(medium, 56, {2});
    medium.fence();
    EXPECT_EQ(outcomes(medium, {56, 64}), (Outcomes{{1, 0}, {1, 1}, {2, 0}, {2, 1}}));
}

TEST(Adr, AFenceSettlesStreamedBytesButNotTheirNeighbours) {
    ModelMedium medium({.size = 4096});
    store_words(medium, 0, {1, 1});
    stream_words(medium, 8, {2});
    EXPECT_EQ(outcomes(medium, {8}), (Outcomes{{0}, {1}, {2}}));
    medium.fence();
    EXPECT_EQ(outcomes(medium, {0, 8}), (Outcomes{{0, 2}, {1, 2}}));
}

TEST(Adr, StreamingAValueAgainSettlesIt) {
    ModelMedium medium({.size = 4096});
    store_words(medium, 0, {1});
    stream_words(medium, 0, {1});
    medium.fence();
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{1}}));
}

TEST(Adr, OnlyAlignedWordsAreAtomic) {
    ModelMedium medium({.size = 4096});
    store_words(medium, 4, {0x2222222211111111});
    constexpr std::uint64_t low = 0x1111111100000000;
    constexpr std::uint64_t high = 0x22222222;
    EXPECT_EQ(outcomes(medium, {0, 8}), (Outcomes{{0, 0}, {low, 0}, {0, high}, {low, high}}));
}

TEST(Adr, AnEvictionMakesNothingCertain) {
    ModelMedium medium(
        {.size = 4096, .cache_bytes = 128, .cache_ways = 2, .spontaneous_eviction_period = 0});
    store_words(medium, 0, {1});
    EXPECT_EQ(words_at(medium.evicted_image(), {0}), Words{0});
    load_words(medium, 64, 16);
    EXPECT_EQ(medium.counters().line_writes, 1);
    store_words(medium, 0, {2});
    EXPECT_EQ(words_at(medium.evicted_image(), {0}), Words{1});
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{0}, {1}, {2}}));
}

TEST(Adr, LinesAreEvictedSpontaneouslyAsTheSeedHasIt) {
    const auto evicted = [](std::uint64_t seed) {
        ModelMedium medium({.size = 16384, .seed = seed});
        store_words(medium, 0, Words(2048, 1));
        EXPECT_GT(medium.counters().line_writes, 0);
        return medium.evicted_image().hash();
    };
    EXPECT_EQ(evicted(1), evicted(1));
    EXPECT_NE(evicted(1), evicted(2));
}

TEST(Eadr, StoresSurviveButStreamsNeedAFence) {
    ModelMedium medium({.size = 4096, .domain = Domain::eadr});
    stream_words(medium, 0, {1, 1});
    store_words(medium, 8, {2});
    store_words(medium, 64, {3});
    EXPECT_EQ(outcomes(medium, {0, 8, 64}), (Outcomes{{0, 2, 3}, {1, 2, 3}}));
    medium.fence();
    EXPECT_EQ(outcomes(medium, {0, 8, 64}), (Outcomes{{1, 2, 3}}));
}

TEST(Disk, SectorsAreKeptDroppedOrTornUntilASync) {
    ModelMedium medium({.size = 4096, .domain = Domain::disk});
    EXPECT_EQ(medium.durability(), Durability::disk);
    store_words(medium, 0, Words(128, 1));
    medium.flush(0, 1024);
    Outcomes whole;
    medium.visit_crash_images(1, 4, [&](const CrashImage& image) {
        if (image.description().starts_with("combination"))
            whole.insert(words_at(image, {0, 504, 512, 1016}));
    });
    EXPECT_EQ(whole, (Outcomes{{0, 0, 0, 0}, {1, 1, 0, 0}, {0, 0, 1, 1}, {1, 1, 1, 1}}));
    EXPECT_EQ(outcomes(medium, {0, 8}).size(), 4);
    store_words(medium, 2048, {2});
    medium.fence();
    EXPECT_EQ(outcomes(medium, {0, 2048}), (Outcomes{{1, 2}}));
}

TEST(Faults, PoisonCoversWholeLinesAndOutlivesAPowerCut) {
    ModelMedium medium({.size = 4096});
    medium.poison(70, 1);
    EXPECT_EQ(load_words(medium, 0, 8), Words(8));
    EXPECT_EQ(load_words(medium, 128, 1), Words(1));
    EXPECT_THAT([&] { load_words(medium, 120, 1); }, FailsAs(ErrorKind::io));
    EXPECT_THAT([&] { words_at(medium.evicted_image(), {64}); }, FailsAs(ErrorKind::io));
}

TEST(Faults, AFailedWriteIsLatchedUntilThePowerIsCut) {
    ModelMedium medium({.size = 4096});
    medium.fail_write(2);
    stream_words(medium, 0, {1});
    EXPECT_THAT([&] { stream_words(medium, 8, {2, 2}); }, FailsAs(ErrorKind::io));
    EXPECT_EQ(load_words(medium, 0, 3), (Words{1, 2, 0}));
    EXPECT_THAT([&] { medium.fence(); }, test::Fails("an earlier write"));
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{0}, {1}}));
    medium.power_cut(1);
    EXPECT_NO_THROW(medium.fence());
}

TEST(Faults, AFailedSyncIsLatchedAndSettlesNothing) {
    ModelMedium medium({.size = 4096, .domain = Domain::disk});
    medium.fail_fence(2);
    medium.fence();
    store_words(medium, 0, {1});
    EXPECT_THAT([&] { medium.fence(); }, FailsAs(ErrorKind::io));
    EXPECT_THAT([&] { medium.fence(); }, FailsAs(ErrorKind::io));
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{0}, {1}}));
}

TEST(Faults, WritesStopWhereSpaceEnds) {
    ModelMedium medium({.size = 4096});
    medium.limit_space(64);
    store_words(medium, 56, {1});
    EXPECT_THAT([&] { store_words(medium, 56, {2, 2}); }, FailsAs(ErrorKind::no_space));
    EXPECT_EQ(load_words(medium, 56, 2), (Words{2, 0}));
    EXPECT_THAT([&] { medium.fence(); }, FailsAs(ErrorKind::io));
    EXPECT_THAT([&] { medium.stream_zeros(4090, 7); }, test::Fails("beyond the end"));
}

TEST(Hooks, TheFenceCallbackRunsBeforeTheFence) {
    ModelMedium medium({.size = 4096});
    Outcomes seen;
    medium.on_fence([&] { seen = outcomes(medium, {0}); });
    stream_words(medium, 0, {1});
    medium.fence();
    EXPECT_EQ(seen, (Outcomes{{0}, {1}}));
}

TEST(Hooks, NothingHappensAfterThePowerIsCut) {
    static_assert(!std::is_base_of_v<Error, PowerCut>);
    struct SyncOnClose {
        ~SyncOnClose() { medium.fence(); }
        Medium& medium;
    };
    ModelMedium medium({.size = 4096});
    medium.cut_power_at(2);
    const auto run = [&] {
        const SyncOnClose closer{medium};
        stream_words(medium, 0, {1});
        stream_words(medium, 0, {2});
    };
    EXPECT_THROW(run(), PowerCut);
    EXPECT_THROW(medium.fence(), PowerCut);
    EXPECT_EQ(outcomes(medium, {0}), (Outcomes{{0}, {1}}));
}

TEST(Counters, CountLinesAndCalls) {
    ModelMedium medium({.size = 4096, .spontaneous_eviction_period = 0});
    store_words(medium, 0, Words(16, 1));
    store_words(medium, 0, Words(16, 2));
    medium.flush(0, 192);
    medium.stream_zeros(1024, 64);
    medium.fence();
    const ModelCounters& counted = medium.counters();
    EXPECT_EQ((Words{counted.operations, counted.line_reads, counted.line_writes, counted.flushes,
                     counted.flushed_lines, counted.fences}),
              (Words{5, 2, 3, 1, 3, 1}));
}

}  // namespace
}  // namespace pecos::media
