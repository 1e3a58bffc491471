// SPDX-License-Identifier: MIT
// On a made-up clock: nothing here waits or measures.
#include "job/run/pacer.hpp"

#include "support/units.hpp"
#include "tests/support/testing.hpp"

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

/// Returns the time from the last of so many cuts to the next.
Nanoseconds gap_after(Pacer& pacer, int cuts, Nanoseconds pause, std::uint64_t pages,
                      std::uint64_t new_pages = 0) {
    Clock::time_point start;
    for (; cuts > 0; --cuts) {
        start = pacer.due();
        pacer.paused({start, start + pause, pages == 0 ? 0ns : pause});
        pacer.persisted(pages, new_pages, pages * 4096, start + 2 * pause);
    }
    return pacer.due() - (start + pause);
}

TEST(Pacer, StretchesToTwentyTimesTheCostAndComesBack) {
    Pacer pacer(std::nullopt, false);
    EXPECT_EQ(gap_after(pacer, 5, 1ms, 100), 100ms);
    EXPECT_EQ(gap_after(pacer, 10, 50ms, 100), 1s);
    EXPECT_EQ(gap_after(pacer, 10, 1ms, 100), 100ms);
}

TEST(Pacer, StretchesForAJobThatWritesNothingButIsSlowToRead) {
    Pacer pacer(std::nullopt, false);
    EXPECT_EQ(gap_after(pacer, 10, 50ms, 0), 1s);
}

TEST(Pacer, StretchesForWhatACutCostsAfterItsPause) {
    Pacer pacer(std::nullopt, false);
    Clock::time_point end;
    for (int cut = 0; cut < 10; ++cut) {
        end = pacer.due() + 1ms;
        pacer.paused({.start = pacer.due(), .end = end, .aftermath = 49ms});
        pacer.persisted(0, 0, 0);
    }
    EXPECT_EQ(pacer.due() - end, 1s);
}

TEST(Pacer, DoesNotStretchForPagesThatAreNew) {
    Pacer pacer(std::nullopt, false);
    EXPECT_EQ(gap_after(pacer, 10, 500ms, 100'000, 100'000), 100ms);
}

TEST(Pacer, SparesADiskOnceItsAllowanceIsUsed) {
    constexpr std::uint64_t pages = 40 * MiB / 4096;
    Pacer on_disk(std::nullopt, true), in_memory(std::nullopt, false);
    EXPECT_EQ(gap_after(on_disk, 10, 1ms, pages), 100ms);
    // 40 MiB to home and as much to the log, at 8 MiB a second.
    EXPECT_NEAR(std::chrono::duration<double>(gap_after(on_disk, 100, 1ms, pages)).count(), 10,
                0.1);
    EXPECT_EQ(gap_after(in_memory, 100, 1ms, pages), 100ms);
}

TEST(Pacer, KeepsItsBudgetFromTheFirstDearCut) {
    for (const std::int64_t ppm : {5'000, 20'000, 50'000}) {
        Pacer pacer(std::nullopt, false, {.overhead_ppm = ppm});
        const Clock::time_point first = pacer.due();
        EXPECT_GT(gap_after(pacer, 4, 4s, 1'000'000), 60s);
        EXPECT_NEAR(16e6s / (pacer.due() - first), ppm, ppm / 10.0);
    }
}

TEST(Pacer, OneSlowCutDoesNotMakeALongEpoch) {
    Pacer pacer(std::nullopt, false);
    EXPECT_EQ(gap_after(pacer, 1, 150ms, 100), 200ms);
}

TEST(Pacer, DoesNotTakeBeingFrozenForTheCostOfACut) {
    Pacer pacer(std::nullopt, false);
    gap_after(pacer, 10, 1ms, 100);
    EXPECT_LT(gap_after(pacer, 1, 10min, 100), 30s);
}

TEST(Pacer, CutsJustOftenEnoughForABoundOnTheLoss) {
    Pacer pacer(std::nullopt, true, {.max_loss_ns = Nanoseconds(10s).count()});
    Nanoseconds loss{};
    for (int cut = 0; cut < 100; ++cut) {
        // To the next cut, and then until that is persisted.
        loss = 1s + gap_after(pacer, 1, 1s, 100'000) + 2s;
        ASSERT_LE(loss, 10s);
    }
    EXPECT_GT(loss, 5s);
    EXPECT_FALSE(pacer.exceeds_max_loss());
    gap_after(pacer, 3, 5s, 100'000);
    EXPECT_TRUE(pacer.exceeds_max_loss());
}

TEST(Pacer, KeepsAFixedLengthButLetsTheJobRun) {
    Pacer pacer(100ms, true);
    EXPECT_EQ(gap_after(pacer, 100, 30ms, 100'000), 70ms);
    EXPECT_EQ(gap_after(pacer, 1, 2s, 100), 50ms);
}

}  // namespace
}  // namespace pecos::job
