// SPDX-License-Identifier: MIT
#include <cmath>
#include <set>

#include "model/sim/workloads/nodes.hpp"
#include "model/sim/workloads/workload.hpp"
#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

/// Four cores build one structure in simulated memory, which is then walked from outside.
class Structure : public ::testing::Test {
protected:
    static constexpr std::uint64_t keys = 4096, operations = 500, cores = 4;

    void build(const char* workload, const std::string& settings = {}) {
        const Config config = configured(tiny + "workload.shared=true " + settings);
        Machine machine(config, SchemeType::named("ideal", "scheme"), cores);
        machine.run(Workload::named(workload, "workload").threads(config, cores, seed_, warm_));
        memory_ = machine.hardware().nvm.contents();
        machine.hardware().caches.llc().for_each([&](Line& line) {
            machine.hardware().caches.collect(line);
            memory_.write_line(line.address, line.data);
        });
    }

    [[nodiscard]] std::uint64_t at(Address address) const {
        const std::vector<std::uint64_t>& warm = warm_.arenas[0];
        return read_record(memory_, address) ^ (address / 8 < warm.size() ? warm[address / 8] : 0);
    }

    /// What the threads drew, sorted. With `draws` of 2, each is a pair of keys as one number.
    [[nodiscard]] std::vector<std::uint64_t> drawn(int draws = 1) const {
        std::set<std::uint64_t> all;
        for (unsigned core = 0; core < cores; ++core) {
            Random random(seed_ * max_cores + core);
            for (std::uint64_t i = 0; i < operations; ++i) {
                const std::uint64_t first = draws == 2 ? random.below(keys) : 0;
                all.insert(first << 32 | (1 + random.below(keys)));
            }
        }
        return {all.begin(), all.end()};
    }

    /// Returns the black height.
    int walk_red_black(Address node, Address parent) {
        namespace rb = nodes::red_black;
        if (node == 0)
            return 0;
        EXPECT_EQ(at(node + rb::parent), parent);
        EXPECT_FALSE(at(node + rb::red) != 0 && (parent == 0 || at(parent + rb::red) != 0));
        const int height = walk_red_black(at(node + rb::child(0)), node);
        found_.push_back(at(node + rb::key));
        EXPECT_EQ(walk_red_black(at(node + rb::child(1)), node), height);
        return height + (at(node + rb::red) == 0 ? 1 : 0);
    }

    /// Returns the height.
    int walk_b_plus(Address node) {
        namespace bp = nodes::b_plus;
        const std::uint64_t count = at(node + bp::count);
        if (at(node + bp::inner) == 0) {
            EXPECT_TRUE(found_.empty() || next_leaf_ == node);
            next_leaf_ = at(node + bp::slot(bp::most_keys));
            for (std::uint64_t i = 0; i < count; ++i) {
                found_.push_back(at(node + bp::key(i)));
                EXPECT_EQ(at(node + bp::slot(i)), scramble(found_.back()));
            }
            return 1;
        }
        const int height = walk_b_plus(at(node + bp::slot(0)));
        for (std::uint64_t i = 0; i < count; ++i)
            EXPECT_EQ(walk_b_plus(at(node + bp::slot(i + 1))), height);
        return height + 1;
    }

    void walk_lists(bool with_index) {
        for (std::uint64_t i = 0; i < keys; ++i)
            for (Address node = at(Thread::table + 8 * i); node != 0;
                 node = at(node + nodes::list::next))
                found_.push_back((with_index ? i << 32 : 0) | at(node + nodes::list::key));
        std::sort(found_.begin(), found_.end());
    }

    std::uint64_t seed_ = test::seed();
    WarmStart warm_;
    Nvm memory_;
    std::vector<std::uint64_t> found_;
    Address next_leaf_ = 0;
};

TEST_F(Structure, TheRedBlackTreeIsBalancedAndHoldsEveryKey) {
    build("rbtree");
    walk_red_black(at(Thread::root_word), 0);
    EXPECT_EQ(found_, drawn());
}

TEST_F(Structure, TheRunAddsToWhatTheWarmUpBuilt) {
    build("rbtree", "workload.warm_up=500");
    walk_red_black(at(Thread::root_word), 0);
    EXPECT_TRUE(std::ranges::includes(found_, drawn()));
    EXPECT_EQ(std::ranges::adjacent_find(found_, std::greater_equal{}), found_.end());
    EXPECT_NEAR(found_.size(), keys * (1 - std::exp(-2.0 * cores * operations / keys)), 150);
}

TEST_F(Structure, TheBPlusTreeIsLevelAndHoldsEveryKey) {
    build("btree");
    EXPECT_GE(walk_b_plus(at(Thread::root_word)), 3);
    EXPECT_EQ(found_, drawn());
}

TEST_F(Structure, TheHashTableHoldsEveryKeyOnce) {
    build("hashtable");
    walk_lists(false);
    EXPECT_EQ(found_, drawn());
}

TEST_F(Structure, TheGraphHoldsEveryEdgeOnce) {
    build("graph");
    walk_lists(true);
    EXPECT_EQ(found_, drawn(2));
}

TEST_F(Structure, SwapsLeaveAPermutation) {
    build("sps");
    std::set<std::uint64_t> elements;
    std::uint64_t moved = 0;
    for (std::uint64_t i = 0; i < keys; ++i) {
        elements.insert(at(Thread::table + 8 * i) ^ i);
        moved += at(Thread::table + 8 * i) != 0;
    }
    EXPECT_EQ(elements.size(), keys);
    EXPECT_EQ(*elements.rbegin(), keys - 1);
    EXPECT_GT(moved, keys / 2);
}

TEST_F(Structure, TriadComputesItsSums) {
    build("stream-triad");
    for (std::uint64_t i = 0; i < 8 * operations; ++i)
        ASSERT_EQ(at(Thread::table + 8 * (2 * keys + i)), 3U * 1 + 2);
}

TEST(Workload, TheWarmUpIsNotCountedAndFollowsASweep) {
    const std::vector<Result> runs =
        run_experiment({.config = configured(tiny + "workload.keys=64 cores=2"),
                        .inputs = {{"hashtable"}},
                        .schemes = {"tc"},
                        .sweeps = {{"workload.warm_up", {"5000", "0"}}}});
    EXPECT_EQ(runs[0].stats["transactions"], 2 * 500);
    EXPECT_EQ(runs[0].stats["stores"], 0) << "every key was there";
    EXPECT_GT(runs[1].stats["stores"], 0);
}

TEST(Workload, RunsForSoManyInstructionsWithinItsOwnArena) {
    const Config config =
        configured(tiny + "workload.operations=1 workload.instructions=50k cores=2");
    const Result result = simulate("tc", {"graph"}, config, 20);
    EXPECT_EQ(result.first_failure, "");
    EXPECT_GE(result.stats["instructions"], 100'000);
    EXPECT_LT(result.stats["instructions"], 100'200);
    EXPECT_EQ(result.stats["snoops"], 0);
}

}  // namespace
}  // namespace pecos::sim
