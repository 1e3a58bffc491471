// SPDX-License-Identifier: MIT
// Pages that are left writable between cuts, under each way of tracking.
#include <random>

#include "region/private_spans.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

class OpenPages : public PoolFiles, public ::testing::WithParamInterface<const char*> {
protected:
    static constexpr std::size_t pages = 4096, page_words = 512;

    void SetUp() override { ::setenv("PECOS_TRACKING", GetParam(), 1); }
    void TearDown() override { ::unsetenv("PECOS_TRACKING"); }

    [[nodiscard]] Region open(const RegionOptions& options = by_hand) const {
        return Pool::open_or_create(path, 8 * MiB).region("r", 17 * MiB, options);
    }
    static std::span<std::uint64_t> words_of(Region& region) {
        return {static_cast<std::uint64_t*>(region.root("words", pages * 4096, 4096)),
                pages * page_words};
    }
};

TEST_P(OpenPages, LoseNoWriteAsTheDensityChanges) {
    std::mt19937_64 random(seed());
    std::vector<std::uint64_t> expected(pages * page_words);
    for (int life = 0; life < 4; ++life) {
        Region region = open();
        const std::span words = words_of(region);
        ASSERT_TRUE(std::ranges::equal(words, expected)) << "life " << life;
        std::size_t writes = 0, first = 0;
        for (int epoch = 0; epoch < 24; ++epoch) {
            if (epoch % 4 == 0) {
                writes = std::array{0, 20, 300, 2000, 9000}[random() % 5];
                first = random() % (words.size() / 2);
            }
            {
                const auto section = region.section();
                for (std::size_t i = 0; i < writes; ++i) {
                    const std::size_t at = first + random() % (words.size() - first);
                    words[at] = expected[at] = random();
                }
            }
            region.sync();
        }
        // A region that fails persists nothing more, not even when it is closed.
        EXPECT_ANY_THROW({
            const auto section = region.section();
            std::ranges::fill(words, 0);
            throw std::runtime_error("lost");
        });
    }
    EXPECT_EQ(pecos({"pool", "check", path}).status, 0);
}

TEST_P(OpenPages, MakeNoEpochByThemselves) {
    Region region = open({.epoch = 10s, .history = History{.epochs = 4}});
    const std::span words = words_of(region);
    for (std::uint64_t value = 1; value <= 5; ++value) {
        {
            const auto section = region.section();
            std::ranges::fill(words, value);
        }
        region.sync();
    }
    const std::uint64_t cuts = region.statistics().cuts;
    for (int look = 0; look < 8; ++look)
        region.sync();
    EXPECT_EQ(region.statistics().cuts, cuts);
}

TEST(PrivateSpans, OneThatHadOnlyPausedRestsLongerNextTime) {
    region::PrivateSpans spans;
    const auto at = [start = std::chrono::steady_clock::now()](int second) {
        return start + second * 1s;
    };
    const auto is_taken = [&](int second, bool at_once = false) {
        return !spans.take_cold(at(second), at_once, 1).empty();
    };
    spans.note_written({0, 4096}, at(0));
    EXPECT_TRUE(!is_taken(1) && is_taken(2) && !is_taken(3));
    spans.note_written({0, 4096}, at(4));
    EXPECT_TRUE(!is_taken(12) && is_taken(13));
    spans.note_written({0, 4096}, at(14));
    EXPECT_TRUE(!is_taken(15) && is_taken(15, true));
    spans.note_written({0, 4096}, at(200));
    EXPECT_TRUE(is_taken(202));
}

INSTANTIATE_TEST_SUITE_P(Ways, OpenPages,
                         ::testing::Values("userfaultfd", "faults", "copy", "compare"));

}  // namespace
}  // namespace pecos::test
