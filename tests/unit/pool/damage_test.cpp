// SPDX-License-Identifier: MIT
#include <random>
#include <set>

#include "tests/unit/pool/small_pool.hpp"

namespace pecos::test {
namespace {

enum class Outcome { harmless, repaired, reported, silently_wrong };

class Damage : public ::testing::Test {
protected:
    Damage() {
        const Pool pool(original, Access::read_only);
        for (const auto& [slot, region] : pool.regions())
            home_chunks.insert(region.home.begin(), region.home.end());
    }

    /// A refusal must change nothing. Poison is the exception: a commit may land on a poisoned
    /// line.
    Outcome recover_region(Pool& pool, media::ModelMedium& medium, const std::string& name) {
        const std::uint64_t before = medium.hash();
        try {
            const pool::Region& region = pool.region(name);
            const bool right = raw(recover(pool, region).epoch) == sample_epoch &&
                               home_of(pool, region) == persisted.at(name);
            if (right)
                rewind(pool, region, pool::Epoch{sample_epoch - 1});
            return right && home_of(pool, region) == earlier.at(name) ? Outcome::harmless
                                                                      : Outcome::silently_wrong;
        } catch (const Error& error) {
            return error.kind() == ErrorKind::damaged && (poisoned || medium.hash() == before)
                       ? Outcome::reported
                       : Outcome::silently_wrong;
        }
    }

    template <typename Harm>
    Outcome outcome_of(const Harm& harm) {
        media::ModelMedium medium(image);
        harm(medium);
        Pool pool(medium, Access::read_write);
        Outcome worst = pool.notes().empty() ? Outcome::harmless : Outcome::repaired;
        for (const auto& [name, bytes] : persisted)
            worst = std::max(worst, recover_region(pool, medium, name));
        return worst;
    }

    template <typename Harm>
    void expect_never_wrong(std::uint64_t step, const Harm& harm) {
        std::map<Outcome, std::uint64_t> counts;
        for (std::uint64_t offset = 0; offset < original.size(); offset += step) {
            if (home_chunks.contains(offset / small_chunk))
                continue;
            const Outcome outcome =
                outcome_of([&](media::ModelMedium& medium) { harm(medium, offset); });
            ASSERT_NE(outcome, Outcome::silently_wrong) << "at byte " << offset;
            ++counts[outcome];
        }
        fmt::print("{} harmless, {} repaired, {} reported\n", counts[Outcome::harmless],
                   counts[Outcome::repaired], counts[Outcome::reported]);
        EXPECT_GT(counts[Outcome::repaired], 0U);
        EXPECT_GT(counts[Outcome::reported], 0U);
    }

    std::map<std::string, std::string> rewound_copies() {
        media::ModelMedium medium(image);
        Pool pool(medium, Access::read_write);
        std::map<std::string, std::string> copies;
        for (const auto& [slot, region] : pool.regions()) {
            rewind(pool, region, pool::Epoch{sample_epoch - 1});
            copies[region.name] = home_of(pool, region);
        }
        return copies;
    }

    media::ModelMedium original{{.size = sample_pool_size, .cache_bytes = 0}};
    std::map<std::string, std::string> persisted = make_sample_pool(original);
    media::CrashImage image = original.evicted_image();
    std::map<std::string, std::string> earlier = rewound_copies();
    std::set<std::uint64_t> home_chunks;
    bool poisoned = false;
};

TEST_F(Damage, NoFlippedByteOutsideHomeGivesAWrongRegion) {
    std::mt19937_64 random(seed());
    expect_never_wrong(1, [&](media::ModelMedium& medium, std::uint64_t offset) {
        flip(medium, offset, 1 + random() % 255);
    });
}

TEST_F(Damage, NorDoesAPoisonedLine) {
    poisoned = true;
    expect_never_wrong(
        64, [](media::ModelMedium& medium, std::uint64_t offset) { medium.poison(offset, 64); });
}

TEST_F(Damage, NorAZeroedOne) {
    expect_never_wrong(64, [](media::ModelMedium& medium, std::uint64_t offset) {
        medium.stream_zeros(offset, 64);
    });
}

// The control, and the documented limit: a home that the direct engine writes has no checksums.
TEST_F(Damage, AFlippedByteInHomeGoesUnnoticed) {
    const std::uint64_t home = *home_chunks.begin() * small_chunk;
    std::set<Outcome> outcomes;
    for (std::uint64_t page = 0; page < 8; ++page)
        outcomes.insert(outcome_of(
            [&](media::ModelMedium& medium) { flip(medium, home + page * PECOS_PAGE_SIZE); }));
    EXPECT_TRUE(outcomes.contains(Outcome::silently_wrong));
}

}  // namespace
}  // namespace pecos::test
