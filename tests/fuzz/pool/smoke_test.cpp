// SPDX-License-Identifier: MIT
#include <random>

#include "tests/fuzz/pool/targets.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

TEST(FuzzTargets, ForgedPoolsGetPastTheChecksumsAndAreUsedOrRefused) {
    std::mt19937_64 random(seed());
    for (const auto target : {fuzz::fuzz_reader, fuzz::fuzz_recovery}) {
        EXPECT_EQ(target({}), 2U);
        std::array<int, 4> by_regions_used{};
        for (int run = 0; run < 3000; ++run) {
            std::vector<std::uint8_t> input(2 + random() % 20);
            std::generate(input.begin() + 1, input.end(),
                          [&] { return random() % 4 == 0 ? random() % 4 : random(); });
            ++by_regions_used.at(target(input));
        }
        EXPECT_GT(by_regions_used[0], 0);
        EXPECT_GT(by_regions_used[2], 0);
    }
}

}  // namespace
}  // namespace pecos::test
