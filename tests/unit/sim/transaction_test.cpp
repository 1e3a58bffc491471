// SPDX-License-Identifier: MIT
#include "model/sim/parts/transaction_caches.hpp"
#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

/// Two cores' transaction caches before an NVM, with no other caches.
class Fifos {
public:
    explicit Fifos(const std::string& settings = {})
        : config(configured(settings, "transaction-cache")),
          nvm(config, nvm_settings),
          caches(config, nvm, 2) {}

    void store(unsigned core, Address address, std::uint64_t value) {
        caches.request(core, address, bytes_of(value), now);
        caches.finish_coherence(core, now);
    }
    void issue_all() {
        for (Time next = now; next != never; next = caches.issue(now))
            now = next;
    }
    void acknowledge_all() { caches.take_acknowledgements(now = nvm.fence(now)); }
    std::uint64_t miss(Address address) const {
        LineData data = nvm.contents().read_line(address);
        caches.serve_miss(address, data, now);
        return std::bit_cast<std::array<std::uint64_t, 8>>(data)[0];
    }
    std::uint64_t in_nvm(Address address) const { return read_record(nvm.contents(), address); }

    Config config;
    Controller nvm;
    TransactionCaches caches;
    Time now = 0;
};

TEST(TransactionCache, AnEntryIsActiveThenCommittedThenAvailable) {
    using State = TransactionCaches::State;
    Fifos fifos;
    EXPECT_EQ(fifos.caches.state(0, 0), State::available);
    fifos.store(0, 0, 7);
    fifos.issue_all();
    EXPECT_EQ(fifos.caches.state(0, 0), State::active);
    EXPECT_EQ(fifos.in_nvm(0), 0U);

    fifos.caches.commit(0, fifos.now);
    fifos.issue_all();
    fifos.caches.take_acknowledgements(fifos.now);
    EXPECT_EQ(fifos.caches.state(0, 0), State::committed) << "issued, but not acknowledged";
    fifos.acknowledge_all();
    EXPECT_EQ(fifos.caches.state(0, 0), State::available);
    EXPECT_EQ(fifos.in_nvm(0), 7U);
}

// Figure 3.10: core 1 increments A first, but has more to write back before it than core 0 has.
TEST(TransactionCache, SequenceIdsSolveTheEvictionOrderProblem) {
    const auto final_value = [](const char* settings) {
        Fifos fifos(settings);
        for (const Address other : {64, 128, 192})
            fifos.store(1, other, 9);
        fifos.store(1, 0, 1);
        fifos.caches.commit(1, 0);
        fifos.store(0, 0, 2);
        fifos.caches.commit(0, 0);
        EXPECT_EQ(fifos.miss(0), 2U) << "the greatest id serves a miss";
        fifos.issue_all();
        return fifos.in_nvm(0);
    };
    EXPECT_EQ(final_value(""), 2U);
    EXPECT_EQ(final_value("control.sequence_ids=false"), 1U);
}

// Figure 3.11: another core's miss comes between a store's request and its winning the line.
TEST(TransactionCache, TheRequestQueueSolvesTheEarlyReadProblem) {
    const auto read_early = [](const char* settings) {
        Fifos fifos(settings);
        fifos.caches.request(0, 0, bytes_of(std::uint64_t{5}), 0);
        const std::uint64_t early = fifos.miss(0);
        fifos.caches.finish_coherence(0, 0);
        EXPECT_EQ(fifos.miss(0), 5U);
        return early;
    };
    EXPECT_EQ(read_early(""), 0U);
    EXPECT_EQ(read_early("control.coherence_first=false"), 5U);
}

TEST(TransactionCache, DropsAnEvictionAndServesTheMiss) {
    Rig rig("tc", configured(tiny, "transaction-cache"));
    rig.store(0, 7);
    rig.evict(0);
    EXPECT_EQ(rig.stat("dropped_evictions"), 1);
    EXPECT_EQ(rig.in_nvm(0), 0U);
    EXPECT_EQ(rig.load(0), 7U);
    EXPECT_EQ(rig.stat("tc_served_misses"), 1);
}

TEST(TransactionCache, ATransactionLargerThanTheCacheStaysAtomic) {
    Fifos fifos("tc.size=256 tc.request_queue=1");
    constexpr std::uint64_t stores = 50;
    for (std::uint64_t i = 0; i < stores; ++i) {
        if (!fifos.caches.make_room(0, fifos.now)) {
            fifos.issue_all();
            fifos.acknowledge_all();
            ASSERT_TRUE(fifos.caches.make_room(0, fifos.now));
        }
        fifos.store(0, i % 20 * 64, i + 1);
    }
    fifos.issue_all();
    ASSERT_TRUE(fifos.caches.empty_queue(0, fifos.now));
    EXPECT_NE(fifos.in_nvm(0), 0U);
    for (const bool committed : {false, true}) {
        if (committed)
            fifos.caches.commit(0, fifos.now);
        Nvm image = fifos.nvm.contents();
        EXPECT_EQ(TransactionCaches::recover(fifos.config, image).units[0], committed ? 1U : 0U);
        for (std::uint64_t i = stores - 20; i < stores; ++i)
            EXPECT_EQ(read_record(image, i % 20 * 64), committed ? i + 1 : 0);
    }
}

// Core 1 may be waiting for a lock that core 0 holds, so core 0 must not wait for its commit.
TEST(TransactionCache, AnotherCoresOpenTransactionCannotBlockAFullCache) {
    Fifos fifos("tc.size=128 tc.request_queue=1");
    fifos.store(1, 0, 1);
    fifos.store(0, 64, 2);
    fifos.store(0, 128, 3);
    fifos.caches.commit(0, 0);
    fifos.store(0, 192, 4);
    fifos.issue_all();
    EXPECT_EQ(fifos.in_nvm(64), 0U);
    ASSERT_FALSE(fifos.caches.make_room(0, fifos.now));
    fifos.issue_all();
    fifos.acknowledge_all();
    EXPECT_TRUE(fifos.caches.make_room(0, fifos.now));
    EXPECT_EQ(fifos.caches.overflows(), 1U);
}

TEST(TransactionCache, AStoreAndItsCommitWaitInTheQueueWhileTheFifoIsFull) {
    Fifos fifos("tc.size=64 tc.request_queue=2");
    const auto durable = [&] {
        Nvm image = fifos.nvm.contents();
        return TransactionCaches::recover(fifos.config, image).units[0];
    };
    for (const std::uint64_t value : {1, 2, 3}) {
        ASSERT_TRUE(fifos.caches.make_room(0, 0));
        fifos.store(0, 0, value);
        fifos.caches.commit(0, 0);
    }
    EXPECT_FALSE(fifos.caches.make_room(0, 0));
    EXPECT_EQ(durable(), 1U);
    EXPECT_EQ(fifos.miss(0), 3U);
    fifos.issue_all();
    EXPECT_EQ(durable(), 3U);
    EXPECT_EQ(fifos.in_nvm(0), 3U);
    EXPECT_EQ(fifos.caches.overflows(), 0U);
}

TEST(TransactionCache, MergesStoresToALineUnlessAnotherCoreCameBetween) {
    const auto writes = [](const char* settings, bool between) {
        Fifos fifos(settings);
        fifos.store(0, 0, 1);
        if (between) {
            fifos.store(1, 8, 2);
            fifos.caches.commit(1, 0);
        }
        fifos.store(0, 8, 3);
        fifos.caches.commit(0, 0);
        fifos.issue_all();
        EXPECT_EQ(fifos.in_nvm(0), 1U);
        EXPECT_EQ(fifos.in_nvm(8), 3U);
        Stats stats;
        fifos.nvm.report(stats, fifos.now);
        return stats["nvm_write_backs"];
    };
    EXPECT_EQ(writes("", false), 2);
    EXPECT_EQ(writes("tc.merge=true", false), 1);
    EXPECT_EQ(writes("tc.merge=true", true), 3);
}

TEST(Kiln, AVictimThatGoesFirstMovesItsWriteIntoTheReadsLatency) {
    const auto evicted = [](const std::string& settings) {
        Rig rig("kiln", configured(tiny + settings, "transaction-cache"));
        rig.store(0, 7);
        rig.oracle.close(0);
        rig.wait(rig.machine.scheme().commit(0, 1, rig.now).until - rig.now);
        rig.evict(0);
        EXPECT_EQ(rig.in_nvm(0), 7U);
        return rig.stat("nvm_read_latency_ns") * rig.stat("nvm_reads");
    };
    EXPECT_NEAR(evicted("kiln.victim_first=true") - evicted(""), 76 + 5, 1)
        << "a write and its time on the link";
}

TEST(Kiln, ACommitIsDurableWithoutWritingTheNvm) {
    Rig rig("kiln", configured(tiny, "transaction-cache"));
    rig.store(0, 7);
    for (Address rival = 1; rival <= 20; ++rival)
        rig.load(rival << 20);
    EXPECT_NE(rig.hardware().caches.llc().find(0), nullptr) << "pinned until the commit";
    rig.oracle.close(0);
    rig.wait(rig.machine.scheme().commit(0, 1, rig.now).until - rig.now);
    EXPECT_EQ(rig.stat("nvm_bytes_written"), 0);
    EXPECT_EQ(rig.machine.try_cut(rig.now), "");
    rig.evict(0);
    EXPECT_EQ(rig.in_nvm(0), 7U);
}

TEST(SoftwareLogging, WritesTheLogTheDataAndTheRetirement) {
    const Stats stats =
        simulate("sp", {"sps"}, configured("workload.operations=1", "transaction-cache")).stats;
    EXPECT_EQ(stats["nvm_random_ops"], 4 * (1 + 2 + 1));
}

}  // namespace
}  // namespace pecos::sim
