// SPDX-License-Identifier: MIT
#include <map>

#include "tests/unit/model_medium/words.hpp"

namespace pecos::media {
namespace {

Words store_one_word_per_line(ModelMedium& medium, std::size_t lines) {
    Words offsets;
    for (std::uint64_t line = 0; line < lines; ++line) {
        offsets.push_back(line * 64);
        store_words(medium, offsets.back(), {1});
    }
    return offsets;
}

TEST(Images, FewLinesGiveEveryCombinationOnce) {
    ModelMedium medium({.size = 4096});
    const Words offsets = store_one_word_per_line(medium, 4);
    store_words(medium, 0, {2});
    std::vector<Words> found;
    medium.visit_crash_images(
        1, 24, [&](const CrashImage& image) { found.push_back(words_at(image, offsets)); });
    EXPECT_EQ(found.size(), 24);
    EXPECT_EQ(Outcomes(found.begin(), found.end()).size(), 24);
}

TEST(Images, ASampleHoldsTheExtremesAndCanBeReplayed) {
    const std::uint64_t seed = test::seed();
    ModelMedium medium({.size = 8192});
    const Words offsets = store_one_word_per_line(medium, 100);
    std::multiset<long> kept;
    bool last_alone = false;
    medium.visit_crash_images(seed, 64, [&](const CrashImage& image) {
        const Words words = words_at(image, offsets);
        kept.insert(std::ranges::count(words, 1));
        last_alone |= image.description() == "only 0x18c0 of 100 uncertain lines" &&
                      std::ranges::count(words, 1) == 1 && words.back() == 1;
        EXPECT_EQ(words_at(medium.crash_image(seed, image.index()), offsets), words);
    });
    EXPECT_EQ(kept.size(), 64);
    EXPECT_TRUE(kept.contains(0) && kept.contains(100) && last_alone);
    EXPECT_GE(kept.count(1), 15);
    EXPECT_GE(kept.count(99), 15);
    EXPECT_GE(std::distance(kept.upper_bound(1), kept.lower_bound(99)), 8);
}

TEST(Images, NestWithoutDisturbingTheirParent) {
    ModelMedium medium({.size = 4096, .domain = Domain::eadr});
    stream_words(medium, 0, {1});
    Outcomes nested;
    medium.visit_crash_images(1, 8, [&](const CrashImage& image) {
        ModelMedium restarted(image);
        stream_words(restarted, 8, {2});
        store_words(restarted, 16, {3});
        nested.merge(outcomes(restarted, {0, 8, 16}));
    });
    EXPECT_EQ(nested, (Outcomes{{0, 0, 3}, {0, 2, 3}, {1, 0, 3}, {1, 2, 3}}));
    EXPECT_EQ(outcomes(medium, {0, 8, 16}), (Outcomes{{0, 0, 0}, {1, 0, 0}}));
}

/// The rules again, one word at a time and with no thought for speed.
class WordRules {
public:
    WordRules(Domain domain, std::size_t words) : domain_(domain), words_(words) {}

    void write(std::size_t index, std::uint64_t value, bool streamed) {
        Word& word = words_[index];
        if (domain_ == Domain::eadr && !streamed)
            word = {{}, 0};
        word.values.push_back(value);
        if (streamed || domain_ == Domain::disk)
            word.stale_at_fence = word.values.size() - 1;
    }
    void flush_line(std::size_t line) {
        for (Word& word : std::span(words_).subspan(line * 8, 8))
            word.stale_at_fence = word.values.size() - 1;
    }
    void fence() {
        for (Word& word : words_) {
            const auto stale = std::exchange(word.stale_at_fence, 0);
            word.values.erase(word.values.begin(), word.values.begin() + stale);
        }
    }
    [[nodiscard]] const Words& allowed(std::size_t index) const { return words_[index].values; }

private:
    struct Word {
        Words values{0};
        std::size_t stale_at_fence = 0;
    };

    Domain domain_;
    std::vector<Word> words_;
};

class RandomRun : public ::testing::TestWithParam<Domain> {
protected:
    static constexpr std::size_t word_count = 96;

    void step() {
        const std::size_t first = dice.roll(word_count);
        const std::uint64_t action = dice.roll(8);
        if (action == 0) {
            medium.fence();
            rules.fence();
        } else if (action < 4) {
            medium.flush(first * 8, 8);
            rules.flush_line(first / 8);
        } else {
            Words words(1 + dice.roll(std::min<std::size_t>(12, word_count - first)));
            for (std::size_t i = 0; i < words.size(); ++i)
                rules.write(first + i, words[i] = dice.roll(4), action < 6);
            (action < 6 ? stream_words : store_words)(medium, first * 8, words);
        }
    }

    Dice dice{test::seed()};
    ModelMedium medium{
        {.size = word_count * 8, .domain = GetParam(), .cache_bytes = 256, .cache_ways = 2}};
    WordRules rules{GetParam(), word_count};
};

TEST_P(RandomRun, ImagesHoldExactlyWhatTheRulesAllowAndHashTheirContent) {
    std::map<std::uint64_t, Words> by_hash;
    std::map<Words, std::uint64_t> by_content;
    for (int moment = 0; moment < 30; ++moment) {
        for (int i = 0; i < 10; ++i)
            step();
        std::vector<std::set<std::uint64_t>> seen(word_count);
        medium.visit_crash_images(moment, 1000, [&](const CrashImage& image) {
            ModelMedium restarted(image);
            const Words words = load_words(restarted, 0, word_count);
            for (std::size_t i = 0; i < word_count; ++i)
                seen[i].insert(words[i]);
            ASSERT_EQ(by_hash.emplace(image.hash(), words).first->second, words);
            ASSERT_EQ(by_content.emplace(words, image.hash()).first->second, image.hash());
        });
        const Words visible = load_words(medium, 0, word_count);
        for (std::size_t i = 0; i < word_count; ++i) {
            const Words& allowed = rules.allowed(i);
            ASSERT_EQ(visible[i], allowed.back());
            ASSERT_EQ(seen[i], std::set(allowed.begin(), allowed.end())) << "word " << i;
        }
        ModelMedium copy({.size = medium.size()});
        store_words(copy, 0, visible);
        ASSERT_EQ(copy.hash(), medium.hash());
    }
}

INSTANTIATE_TEST_SUITE_P(Images, RandomRun,
                         ::testing::Values(Domain::adr, Domain::eadr, Domain::disk));

TEST(Images, APowerCutInPlaceLeavesOneOfThemForGood) {
    Outcomes found;
    for (std::uint64_t seed = 0; seed < 64; ++seed) {
        ModelMedium medium({.size = 4096});
        const Words offsets = store_one_word_per_line(medium, 2);
        medium.power_cut(seed);
        const Words left{load_words(medium, 0, 1)[0], load_words(medium, 64, 1)[0]};
        EXPECT_EQ(outcomes(medium, offsets), Outcomes{left});
        found.insert(left);
    }
    EXPECT_EQ(found.size(), 4);
}

}  // namespace
}  // namespace pecos::media
