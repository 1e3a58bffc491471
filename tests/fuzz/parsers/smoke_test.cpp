// SPDX-License-Identifier: MIT
#include <filesystem>
#include <random>

#include "tests/fuzz/parsers/targets.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

/// Every seed gets through, and of its mutations some do and some do not.
void try_seeds_of(const std::string& name, bool (*target)(std::span<const std::uint8_t>)) {
    std::mt19937_64 random(seed());
    std::array<int, 2> outcomes{};
    for (const auto& file :
         std::filesystem::directory_iterator(source_path("tests/fuzz/seeds/" + name))) {
        const std::string text = read_file(file.path());
        const std::vector<std::uint8_t> original(text.begin(), text.end());
        EXPECT_TRUE(target(original)) << file.path();
        for (int run = 0; run < 200; ++run) {
            std::vector<std::uint8_t> input = original;
            input[random() % input.size()] ^= 1 << random() % 8;
            ++outcomes.at(target(input));
        }
    }
    EXPECT_GT(outcomes[false], 0);
    EXPECT_GT(outcomes[true], 0);
}

TEST(FuzzTargets, Exports) {
    try_seeds_of("export", fuzz::fuzz_export);
}

TEST(FuzzTargets, ControlMessages) {
    try_seeds_of("control", fuzz::fuzz_control);
}

TEST(FuzzTargets, JobImages) {
    try_seeds_of("job", fuzz::fuzz_job);
}

TEST(FuzzTargets, Traces) {
    try_seeds_of("trace", fuzz::fuzz_trace);
}

}  // namespace
}  // namespace pecos::test
