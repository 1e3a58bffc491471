// SPDX-License-Identifier: MIT
#include "model/sim/parts/undo_log.hpp"
#include "model/sim/workloads/workload.hpp"
#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

/// Address, the first word of the old data, ValidFrom, ValidTill.
using Undo = std::array<std::uint64_t, 4>;

std::vector<Undo> undo_entries(Rig& rig, UndoLog::Shape shape = {64, 32}) {
    std::vector<Undo> entries;
    for (const UndoLog::Entry& entry : UndoLog::read(rig.hardware().nvm.contents(), shape))
        entries.push_back({entry.address, std::bit_cast<std::array<std::uint64_t, 8>>(entry.old)[0],
                           entry.valid_from, entry.valid_till});
    return entries;
}

TEST(Picl, Figure6) {
    constexpr Address a = 0, b = 64, c = 128;
    constexpr std::uint64_t a1 = 0xa1, a2 = 0xa2, b1 = 0xb1, c1 = 0xc1, c3 = 0xc3;
    Rig rig("picl", configured("picl.acs_gap=3"));
    rig.store(a, a1);
    rig.store(b, b1);
    rig.store(c, c1);
    rig.end_epoch();
    rig.store(a, a2);
    rig.end_epoch();
    rig.store(c, c3);
    rig.evict(a);
    rig.evict(b);
    rig.end_epoch();
    EXPECT_EQ(undo_entries(rig),
              (std::vector<Undo>{
                  {a, 0, 0, 1}, {b, 0, 0, 1}, {c, 0, 0, 1}, {a, a1, 1, 2}, {c, c1, 1, 3}}));
    EXPECT_EQ(rig.in_nvm(a), a2);
    EXPECT_EQ(rig.in_nvm(b), b1);

    for (int epoch = 1; epoch <= 3; ++epoch) {
        EXPECT_EQ(rig.machine.try_cut(rig.now), "");
        rig.end_epoch();
        EXPECT_EQ(rig.stat("persisted_epoch"), epoch);
        EXPECT_EQ(rig.stat("acs_writes"), epoch == 3 ? 1 : 0);
        EXPECT_EQ(rig.in_nvm(c), epoch == 3 ? c3 : 0);
    }
    EXPECT_EQ(rig.machine.try_cut(rig.now), "");
    EXPECT_THAT(undo_entries(rig), ::testing::IsEmpty()) << "all have been collected";
}

TEST(Picl, TheBufferLeavesAsOneBlockOf32Entries) {
    Rig rig("picl", configured(""));
    for (Address line = 0; line < 32; ++line) {
        EXPECT_EQ(rig.stat("nvm_sequential_ops"), 0);
        rig.store(line * 64, 1);
        rig.store(line * 64 + 8, 2);
    }
    EXPECT_EQ(rig.stat("nvm_sequential_ops"), 1);
    EXPECT_EQ(undo_entries(rig).size(), 32U);
}

TEST(Picl, TheFilterFlushesTheBufferOnlyForItsOwnLines) {
    Rig rig("picl", configured(""));
    for (Address line = 0; line < 33; ++line)
        rig.store(line * 64, 1);
    rig.evict(0);
    EXPECT_EQ(rig.stat("bloom_flushes"), 0);
    rig.evict(32 * 64);
    EXPECT_EQ(rig.stat("bloom_flushes"), 1);
}

TEST(Picl, TracksBlocksOf16Bytes) {
    Rig rig("picl", configured("picl.tracking=16"));
    rig.store(16, 5);
    rig.store(24, 6);
    rig.end_epoch();
    rig.store(28, 7);
    rig.evict(0);
    EXPECT_EQ(undo_entries(rig, {16, 128}),
              (std::vector<Undo>{{16, 0, 0, 1}, {16, 5, 1, 2}, {32, 0, 0, 2}}));
}

TEST(Picl, ACommitWaitsRatherThanReuseALiveTag) {
    Rig rig("picl", configured("picl.acs_gap=14"));
    for (std::uint64_t epoch = 1; epoch <= 100; ++epoch) {
        rig.store(epoch % 16 * 64, epoch);
        rig.machine.scheme().end_epoch(rig.now);
        ASSERT_LE(epoch + 1 - rig.stat("persisted_epoch"), 15);
        rig.wait();
        ASSERT_EQ(rig.machine.try_cut(rig.now), "");
    }
    EXPECT_EQ(rig.stat("stalled_commits"), 100 - 14);
}

// Too brief a moment for random crashes to find.
TEST(Picl, AnEpochCountsAsPersistedOnlyOnceItsRecordIsDurable) {
    Rig rig("picl", configured("picl.acs_gap=0"));
    rig.machine.scheme().end_epoch(rig.now);
    while (rig.stat("nvm_random_ops") == 0)
        rig.wait(100 * nanosecond);
    rig.store(0, 1);
    rig.evict(0);
    EXPECT_EQ(rig.stat("persisted_epoch"), 1);
    EXPECT_EQ(undo_entries(rig), (std::vector<Undo>{{0, 0, 0, 2}}));
}

TEST(Picl, ABulkScanPersistsEveryEpochInOnePass) {
    Rig rig("picl", configured("picl.acs_gap=8 picl.bulk_every=4"));
    for (Address line = 0; line < 4; ++line) {
        rig.store(line * 64, 1);
        rig.end_epoch();
    }
    EXPECT_EQ(rig.stat("acs_scans"), 1);
    EXPECT_EQ(rig.stat("acs_writes"), 4);
    EXPECT_EQ(rig.stat("persisted_epoch"), 4);
}

TEST(Picl, AWriteBackDramBufferHoldsLinesUntilTheScan) {
    for (const std::string policy : {"write-through", "write-back"}) {
        Rig rig("picl",
                configured("picl.acs_gap=0 dram_buffer.size=64M dram_buffer.policy=" + policy));
        rig.store(0, 7);
        rig.evict(0);
        EXPECT_EQ(rig.in_nvm(0), policy == "write-back" ? 0U : 7U);
        rig.end_epoch();
        EXPECT_EQ(rig.in_nvm(0), 7U);
        const double reads = rig.stat("nvm_reads");
        EXPECT_EQ(rig.load(0), 7U);
        EXPECT_EQ(rig.stat("nvm_reads"), reads);
    }
}

TEST(Picl, CollectionKeepsTheLogToAFewEpochs) {
    const Config config = configured(tiny + "workload.operations=50k");
    for (const char* scheme : {"picl", "frm"}) {
        Machine machine(config, SchemeType::named(scheme, "scheme"), 1);
        WarmStart warm;
        machine.run(Workload::named("sps", "workload").threads(config, 1, 1, warm));
        EXPECT_GT(machine.stats()["log_bytes"], 4 << 20);
        EXPECT_LT(machine.hardware().nvm.contents().footprint(), 1U << 20);
    }
}

TEST(Frm, ReadsAndLogsBeforeEachWrite) {
    Rig rig("frm", configured(""));
    rig.store(0, 1);
    rig.evict(0);
    rig.store(0, 2);
    rig.evict(0);
    EXPECT_EQ(undo_entries(rig, {64, 1}), (std::vector<Undo>{{0, 0, 0, 1}, {0, 1, 0, 1}}));
    EXPECT_EQ(rig.stat("nvm_random_ops"), 4);
}

TEST(Redo, AFullTableForcesACommit) {
    for (const std::string scheme : {"journaling", "shadow", "thynvm"}) {
        Rig rig(scheme, configured("redo.ways=2 redo.entries=2 thynvm.block_entries=2"));
        for (std::uint64_t page = 0; page < 3; ++page) {
            EXPECT_EQ(rig.in_nvm(0), 0U) << scheme;
            rig.store(page * page_size, page + 1);
            rig.evict(page * page_size);
            EXPECT_EQ(rig.load(page * page_size), page + 1) << scheme;
            EXPECT_EQ(rig.stat("forced_commits"), page / 2) << scheme;
        }
        rig.wait();
        EXPECT_EQ(rig.in_nvm(0), 1U) << scheme;
    }
}

TEST(Redo, ShadowCopiesARetainedPageOnlyOnce) {
    Rig rig("shadow", configured(""));
    for (int epoch = 0; epoch < 2; ++epoch) {
        rig.store(0, 1);
        rig.end_epoch();
    }
    EXPECT_EQ(rig.stat("nvm_bytes_read"), 64 + 3 * page_size) << "one copy out, and two home";
}

TEST(Redo, ThynvmCopiesHomeInTheBackground) {
    Rig rig("thynvm", configured(""));
    rig.store(0, 1);
    rig.machine.scheme().end_epoch(rig.now);
    EXPECT_EQ(rig.in_nvm(0), 0U);
    rig.wait();
    EXPECT_EQ(rig.in_nvm(0), 1U);
}

}  // namespace
}  // namespace pecos::sim
