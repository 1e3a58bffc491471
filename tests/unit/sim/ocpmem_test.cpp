// SPDX-License-Identifier: MIT
#include <set>

#include "model/sim/parts/stop.hpp"
#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

constexpr Time pram_read = 55 * nanosecond, pram_write = 205 * nanosecond;
constexpr Time line_transfer = 5 * nanosecond;

/// With one DIMM, the first lines of all pages share a group of devices.
Psm one_dimm(const std::string& settings = {}, bool baseline = false) {
    return {configured("ocpmem.dimms=1 ocpmem.gap_interval=0 " + settings, "lightpc"), baseline};
}

TEST(Psm, AWriteReturnsEarlyAndIsDurableOnlyAfterAFlush) {
    Psm psm = one_dimm();
    EXPECT_EQ(psm.write(0, line_of_words(1), 0), line_transfer);
    EXPECT_EQ(psm.write(0, line_of_words(3), line_transfer), 2 * line_transfer);
    LineData data;
    psm.read(0, data, 0);
    EXPECT_EQ(data, line_of_words(3));
    EXPECT_EQ(psm.medium.contents().footprint(), 0U);

    const Time now = 1000 * nanosecond;
    EXPECT_EQ(psm.flush(now), now + pram_write) << "two writes became one";
    EXPECT_EQ(psm.medium.contents().read_line(psm.cell_of(0)), line_of_words(3));
    EXPECT_EQ(one_dimm("", true).write(0, data, 0), line_transfer + pram_write);
}

TEST(Psm, AWriteWaitsOnlyForAFullQueue) {
    Psm psm = one_dimm("nvm.write_queue=2");
    EXPECT_EQ(psm.write(0, {}, 0), line_transfer);
    EXPECT_EQ(psm.write(page_size, {}, 0), 2 * line_transfer);
    EXPECT_EQ(psm.write(2 * page_size, {}, 0), pram_write);
}

TEST(Psm, AReadIsRebuiltAroundWhicheverHalfIsBusy) {
    for (unsigned busy = 0; busy < 2; ++busy) {
        Psm psm = one_dimm();
        psm.write(0, line_of_words(5), 0);
        const Time start = psm.flush(0);
        // Garbage in the busy device shows that the read does not look at it.
        psm.medium.write_atomically(psm.cell_of(0) + 32 * busy, bytes_of(~std::uint64_t{0}), 0);
        psm.write(page_size, {}, start);
        psm.write(2 * page_size, {}, start);

        LineData data;
        const Time now = start + busy * pram_write / 2 + 50 * nanosecond;
        const Psm::Read read = psm.read(0, data, now);
        EXPECT_EQ(read.done, now + pram_read + line_transfer);
        EXPECT_FALSE(read.contained);
        EXPECT_EQ(data, line_of_words(5));
    }
}

TEST(Psm, TheBaselinesReadWaitsForTheWrite) {
    Psm psm = one_dimm("", true);
    psm.write(page_size, {}, 0);
    LineData data;
    EXPECT_EQ(psm.read(0, data, 0).done, 2 * line_transfer + pram_write + pram_read);
}

TEST(Psm, ASuspendedRequestHoldsUpThoseBehindItOnlyInTheBaseline) {
    const auto read_of_idle_dimm = [](bool baseline, bool behind_read) {
        Psm psm(configured("ocpmem.dimms=2 ocpmem.gap_interval=0", "lightpc"), baseline);
        const auto dimm = [&](Address address) { return psm.cell_of(address) / page_size % 2; };
        Address elsewhere = 0;
        while (dimm(elsewhere) == dimm(0))
            elsewhere += page_size;
        LineData data;
        psm.write(0, {}, 0);
        if (behind_read)
            psm.read(line_size, data, 0);
        else
            psm.write(line_size, {}, 0);
        return psm.read(elsewhere, data, 0).done;
    };
    for (const bool behind_read : {true, false}) {
        EXPECT_EQ(read_of_idle_dimm(false, behind_read), 3 * line_transfer + pram_read);
        EXPECT_GT(read_of_idle_dimm(true, behind_read), pram_write + pram_read);
    }
}

TEST(Psm, CorrectsOneDeadDeviceAndContainsWhatItCannot) {
    const auto read_back = [](const char* settings, bool flip) {
        Psm psm = one_dimm(settings);
        psm.write(0, line_of_words(5), 0);
        const Time now = psm.flush(0);
        if (flip)
            psm.medium.write_atomically(psm.cell_of(0), bytes_of(std::uint64_t{4}), 0);
        LineData data;
        const bool contained = psm.read(0, data, now).contained;
        return contained ? "contained" : (data == line_of_words(5) ? "right" : "wrong");
    };
    EXPECT_STREQ(read_back("ocpmem.dead_devices=1", false), "right");
    EXPECT_STREQ(read_back("ocpmem.dead_devices=2", false), "contained");
    EXPECT_STREQ(read_back("", true), "contained");
    EXPECT_THAT(
        [] { simulate("lightpc", {"sps"}, configured("ocpmem.dead_devices=2", "lightpc")); },
        test::Fails("machine check"));
}

TEST(Psm, ResetWipesEverything) {
    Psm psm = one_dimm();
    psm.write(0, line_of_words(1), 0);
    psm.draw_cut(0);
    psm.write(64, line_of_words(1), 0);
    psm.reset();
    LineData data;
    for (const Address address : {0, 64}) {
        EXPECT_FALSE(psm.read(address, data, 0).contained);
        EXPECT_EQ(data, LineData{});
    }
    EXPECT_EQ(psm.medium.contents().footprint(), 0U);
}

TEST(Psm, DualChannelServesFourLinesWhereDramLikeServesOne) {
    const auto four_reads = [](const char* layout) {
        Psm psm = one_dimm(layout);
        LineData data;
        Time done = 0;
        for (const Address address : {0, 64, 128, 192})
            done = psm.read(address, data, 0).done;
        return done;
    };
    EXPECT_EQ(four_reads("ocpmem.layout=dual-channel"), pram_read + 4 * line_transfer);
    EXPECT_EQ(four_reads("ocpmem.layout=dram-like"), 4 * pram_read + line_transfer);
    EXPECT_EQ(one_dimm("ocpmem.layout=dram-like", true).write(0, {}, 0),
              line_transfer + pram_read + pram_write);
}

TEST(StartGap, KeepsEveryLineAndTakesAHotOneEverywhere) {
    constexpr std::uint64_t capacity = 32 << 10, lines = capacity / line_size;
    StartGap leveller(capacity, 1, test::seed());
    std::vector<Address> held(lines + 1, model::no_address);
    for (Address address = 0; address < capacity; address += line_size)
        held.at(leveller.place_of(address) / line_size) = address;

    std::set<Address> hot_places;
    for (std::uint64_t write = 0; write < (lines + 1) * (lines + 1); ++write) {
        hot_places.insert(leveller.place_of(0));
        const StartGap::Move move = leveller.count_write().value_or(StartGap::Move{});
        held.at(move.to / line_size) = held.at(move.from / line_size);
        const Address address = scramble(write) % lines * line_size;
        ASSERT_EQ(held.at(leveller.place_of(address) / line_size), address);
        ASSERT_EQ(leveller.address_at(leveller.place_of(address)), address);
    }
    EXPECT_EQ(hot_places.size(), lines + 1);
}

TEST(StartGap, TheRandomiserPartsNeighbouringPages) {
    const StartGap leveller(1 << 30, 100, 1);
    int neighbours = 0;
    for (Address page = 0; page < 100 * page_size; page += page_size)
        neighbours += leveller.place_of(page + page_size) == leveller.place_of(page) + page_size;
    EXPECT_EQ(neighbours, 0);
}

TEST(Stop, GrowsWithCoresAndCacheUntilItMissesTheHoldUpTime) {
    const auto stop = [](const char* settings) {
        return worst_case_stop(configured(settings, "lightpc"));
    };
    EXPECT_NEAR(stop("")["software_ms"], 15 * 0.084 + 3.99 + 8 * 0.656, 1e-9);
    EXPECT_EQ(stop("")["in_time"], 1);
    EXPECT_EQ(stop("stop.cores=64")["in_time"], 0);
    EXPECT_EQ(stop("stop.cores=64 stop.hold_up=55ms")["in_time"], 1);
    // One DIMM's four pairs each take one write time for a line.
    EXPECT_NEAR(stop("stop.dirty=4M ocpmem.dimms=1 ocpmem.gap_interval=0")["flush_ms"],
                65536.0 / 4 * 205e-6, 0.01);
}

}  // namespace
}  // namespace pecos::sim
