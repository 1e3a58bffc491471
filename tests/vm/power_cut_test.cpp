// SPDX-License-Identifier: MIT
#include "tests/support/sites.hpp"
#include "tests/support/testing.hpp"
#include "tests/vm/campaign.hpp"

namespace pecos::test {
namespace {

using workload::Campaign;
using workload::Scenario;

void cut_through(Campaign campaign, std::initializer_list<Scenario> scenarios) {
    for (const Scenario scenario : scenarios)
        fmt::print("{}: {}\n", scenario_name(scenario), campaign.cut(scenario));
}

TEST(PowerCuts, RegionsComeBackOnTheOlderKernel) {
    using enum Scenario;
    EXPECT_NO_THROW(cut_through(Campaign({"6.1", seed()}),
                                {gap_0, gap_3, short_epochs, full_log, killed_daemon, recovery}));
}

TEST(PowerCuts, RegionsComeBackOnTheNewerKernel) {
    using enum Scenario;
    EXPECT_NO_THROW(cut_through(Campaign({"6.12", seed()}),
                                {gap_3, short_epochs, full_log, recovery, collection, creation}));
}

TEST(PowerCuts, WithoutRecoveryTheyDoNot) {
    using enum Scenario;
    EXPECT_THROW(cut_through(Campaign({.kernel = "6.12", .seed = seed(), .skip_recovery = true}),
                             {gap_3, gap_3, gap_3}),
                 workload::WrongRegion);
}

TEST(PowerCuts, RegionsComeBackWhenOnlyFlushedLinesSurvive) {
    using enum Scenario;
    EXPECT_NO_THROW(cut_through(Campaign({.kernel = "6.1", .seed = seed(), .shadow = true}),
                                {gap_0, gap_3, recovery, creation}));
}

TEST(PowerCuts, WithoutTheScansFlushTheyDoNot) {
    using enum Scenario;
    const std::vector<Site> sites = sites_in("kmod/core/direct.c");
    ASSERT_EQ(sites.size(), 1U);
    ASSERT_EQ(sites[0].call, "pecos_flush");
    const std::string drop = fmt::format("drop_file=direct.c drop_line={}", sites[0].line);
    EXPECT_THROW(
        cut_through(
            Campaign({.kernel = "6.12", .seed = seed(), .shadow = true, .module_parameters = drop}),
            {gap_0, gap_0, gap_0, gap_0}),
        workload::WrongRegion);
}

}  // namespace
}  // namespace pecos::test
