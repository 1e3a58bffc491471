// SPDX-License-Identifier: MIT
#include <map>

#include "tests/unit/sim/rig.hpp"

namespace pecos::sim {
namespace {

constexpr std::uint64_t machines_per_campaign = 40;

struct Campaign {
    std::string scheme;
    /// Each machine takes one of these in turn.
    std::vector<std::string> variants;
    /// Figures that must be above 0 somewhere, to show that the hard paths ran.
    std::vector<std::string> exercised;
    /// A scheme that always went back to the start would otherwise pass.
    double most_commits_lost;
};

const std::string small_pram = "ocpmem.capacity=256K ocpmem.gap_interval=1 ";

const std::vector<Campaign> campaigns{
    {"picl",
     {"", "picl.acs_gap=0", "picl.acs_gap=14 epoch.length=200", "picl.tracking=16 picl.acs_gap=1",
      "picl.bulk_every=5 picl.undo_buffer=256 picl.bloom_bits=64",
      "dram_buffer.size=32K picl.acs_gap=2",
      "dram_buffer.size=32K dram_buffer.policy=write-back picl.tracking=16 picl.acs_gap=1"},
     {"bloom_flushes", "acs_writes", "stalled_commits", "dram_write_backs"},
     15},
    {"frm", {""}, {"commits", "nvm_write_backs"}, 1},
    {"journaling", {"", "redo.entries=1024"}, {"forced_commits"}, 1},
    {"shadow", {"", "redo.entries=4"}, {"forced_commits"}, 1},
    {"thynvm", {"", "thynvm.block_entries=1024"}, {"forced_commits"}, 2},
    {"tc",
     {"", "tc.size=64", "tc.size=512", "tc.size=256 tc.request_queue=1", "tc.merge=true",
      "tc.size=256 tc.merge=true", "tc.size=192 tc.request_queue=3"},
     {"overflows", "tc_served_misses", "dropped_evictions", "tc_full_fraction"},
     64},
    {"sp", {""}, {"logging_instructions"}, 1},
    {"kiln", {"", "kiln.victim_first=true"}, {"overflows", "nvm_write_backs"}, 1},
    {"lightpc",
     {"", "ocpmem.layout=dram-like", "ocpmem.dead_devices=1"},
     {"gap_moves", "rebuilt_reads", "corrected_reads", "row_buffer_hits"},
     0},
    {"lightpc-b", {"", "ocpmem.layout=dram-like", "ocpmem.dead_devices=1"}, {"gap_moves"}, 0},
    {"syspc", {"stop.hold_up=1s"}, {"dump_bytes"}, 0},
    {"s-checkpc", {""}, {"commits"}, 1},
    {"a-checkpc", {""}, {"commits"}, 1},
};

/// Accesses of any size and alignment, with no values and no transactions.
std::string random_trace(Random& random) {
    std::string text;
    for (int i = 0; i < 2000; ++i) {
        const Address address = random.below(random.below(2) == 0 ? 2000 : 40000);
        text += fmt::format("I  40,4\nI  44,4\n {} {:x},{}\n", "LSM"[random.below(3)], address,
                            1 + random.below(random.below(8) == 0 ? 130 : 8));
    }
    return text;
}

std::string random_machine(Random& random, unsigned cores) {
    const auto pick = [&](const std::vector<const char*>& choices) {
        return std::string(choices[random.below(choices.size())]) + " ";
    };
    std::string settings =
        fmt::format("cores={} workload.operations={} ", cores, 100 + 600 / cores);
    // An odd number of banks parts the records that aligned areas would put in one bank, in order.
    settings += pick({"nvm.banks=1", "nvm.banks=4", "nvm.banks=7", "nvm.banks=13 nvm.row_size=64",
                      "nvm.banks=32 nvm.row_size=64"});
    settings +=
        pick({"", "nvm.scheduler=read-first", "nvm.scheduler=read-first nvm.write_queue=4"});
    settings += pick({"", "core.width=4 core.window=64"});
    settings += pick({"", "workload.shared=true"});
    settings += pick({"", "workload.warm_up=300"});
    return settings + pick({"", "nvm.write_latency=30ns", "nvm.open_page=true"});
}

class Crashes : public ::testing::TestWithParam<Campaign> {};

TEST_P(Crashes, EveryRecoveryIsRight) {
    const Campaign& campaign = GetParam();
    const std::uint64_t crashes = test::number_from_environment("CRASHES", 10'000);
    const std::vector<std::string> workloads{"stress", "",      "rbtree", "stress",
                                             "btree",  "evict", "graph",  "hashtable",
                                             "",       "sps",   "stress"};
    const test::ScratchFolder folder;
    Random random(test::seed());
    std::map<std::string, double> totals;
    for (std::uint64_t i = 0; i < machines_per_campaign; ++i) {
        const unsigned cores = std::array{1, 2, 4, 8, 3}[i % 5];
        Input input{workloads[i % workloads.size()]};
        if (input.workload.empty())
            input.traces = {folder.write("trace", random_trace(random))};
        std::string settings = random_machine(random, cores);
        settings += campaign.variants[i % campaign.variants.size()] + " ";
        if (input.workload == "stress")  // so that the gap passes through all data, and wraps
            settings += small_pram;

        const Result result = simulate(
            campaign.scheme, input, configured(tiny + settings),
            (crashes + machines_per_campaign - 1) / machines_per_campaign, random.next() >> 16);
        SCOPED_TRACE(fmt::format("machine {}: {} with {}", i, result.input, settings));
        EXPECT_EQ(result.first_failure, "");
        EXPECT_LE(result.stats["most_commits_lost"], campaign.most_commits_lost);
        for (const Stats::Entry& entry : result.stats.entries())
            totals[entry.name] += result.stats[entry.name];
    }
    fmt::print("{}: {} crashes, {} failed\n", campaign.scheme, totals["crashes_checked"],
               totals["crashes_failed"]);
    EXPECT_GE(totals["crashes_checked"], crashes);
    for (const std::string& name : campaign.exercised)
        EXPECT_GT(totals[name], 0) << name;
}

double failures(const std::string& scheme, const char* workload, const std::string& settings) {
    static const std::uint64_t seed = test::seed();
    const Config config = configured(tiny + "cores=4 nvm.banks=8 " + settings);
    return simulate(scheme, {workload}, config, 300, seed).stats["crashes_failed"];
}

TEST_P(Crashes, FailWithoutTheRecovery) {
    EXPECT_GT(failures(GetParam().scheme, "stress", "control.recovery=false"), 0);
}

INSTANTIATE_TEST_SUITE_P(, Crashes, ::testing::ValuesIn(campaigns), [](const auto& info) {
    std::string name = info.param.scheme;
    std::ranges::replace(name, '-', '_');
    return name;
});

TEST(Controls, EverySchemeHasACampaignOrFails) {
    for (const SchemeType* type : SchemeType::all()) {
        if (std::ranges::count(campaigns, type->name, &Campaign::scheme) == 0) {
            EXPECT_THAT(type->name, ::testing::AnyOf("ideal", "optimal", "legacypc"));
            EXPECT_GT(failures(type->name, "stress", ""), 290) << type->name;
        }
    }
}

TEST(Controls, EachProtectionIsNeeded) {
    struct Control {
        std::string scheme;
        const char* workload;
        std::string setting;
    };
    std::vector<Control> controls{{"picl", "evict", "picl.bloom_bits=0"},
                                  {"tc", "stress", "control.sequence_ids=false"},
                                  {"lightpc", "stress", "control.save_registers=false"},
                                  {"lightpc", "stress", "stop.hold_up=10.5ms"},
                                  {"syspc", "stress", "stop.hold_up=10.5ms"}};
    for (const char* scheme : {"picl", "frm", "journaling", "shadow", "thynvm", "tc", "sp", "kiln",
                               "s-checkpc", "a-checkpc"})
        controls.push_back({scheme, "stress", "control.fences=false"});
    for (const auto& [scheme, workload, setting] : controls) {
        EXPECT_EQ(failures(scheme, workload, small_pram), 0) << scheme;
        EXPECT_GT(failures(scheme, workload, small_pram + setting), 0) << scheme << ' ' << setting;
    }
}

}  // namespace
}  // namespace pecos::sim
