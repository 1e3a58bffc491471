// SPDX-License-Identifier: MIT
#include "tests/crash/pool/explorer.hpp"

#include "tests/crash/pool/episode.hpp"
#include "tests/support/testing.hpp"

namespace pecos::explorer {
namespace {

TEST(Explorer, EveryCrashImageRecoversToWhatWasPromised) {
    const Exploration result = explore(test::seed(), 150'000);
    fmt::print("{}\n", result.summary());
    EXPECT_FALSE(result.failure) << *result.failure;
    EXPECT_GE(result.distinct_images, 150'000U);
    EXPECT_GT(result.images_inside_recovery, 0U);
}

TEST(Explorer, EveryFlushAndFenceIsNeeded) {
    const std::uint64_t seed = test::seed();
    const auto sites = persistence_sites();
    ASSERT_FALSE(sites.empty());
    for (const test::Site& site : sites) {
        const Mutant mutant(site);
        EXPECT_TRUE(Mutant::hunt(seed, 5000)) << site.file << ":" << site.line;
    }
}

TEST(Explorer, AFailureComesWithAShortScheduleThatReplaysIt) {
    const Mutant mutant(test::sites_in("kmod/core/direct.c").at(0));
    const std::uint64_t episode = Mutant::hunt(test::seed(), 100).value();
    const std::string report = explain_failure(episode, draw_schedule(episode), images_per_fence);
    const Schedule schedule = parse_schedule(report.substr(report.find("SCHEDULE='") + 10));
    EXPECT_LE(schedule.size(), 12U) << report;
    Judge judge(images_per_fence);
    EXPECT_TRUE(play(episode, schedule, judge)) << report;
}

}  // namespace
}  // namespace pecos::explorer
