// SPDX-License-Identifier: MIT
// A job that changes files in every way is killed at any moment, and must end as if it had not
// been.
#include <filesystem>
#include <mutex>
#include <thread>

#include "tests/jobs/files/ground.hpp"
#include "tests/jobs/files/round.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {
namespace {

constexpr std::array filesystems{"ext4", "tmpfs", "xfs", "btrfs"};
constexpr std::uint64_t rounds_of_a_seed = 1'000'000;
constexpr std::uint64_t most_kills_in_a_round = 100;
constexpr unsigned most_failures = 3;

/// Plays rounds side by side until it has its kills.
class Campaign {
public:
    Campaign(std::string filesystem, std::string ground, std::uint64_t first_round)
        : filesystem_(std::move(filesystem)), ground_(std::move(ground)), next_(first_round) {}

    KillCount run(std::uint64_t kills) {
        wanted_ = kills;
        {
            // Each spends much of its time waiting.
            const auto work_too = [this] { work(); };
            const std::jthread second(work_too), third(work_too);
            work();
        }
        report(fmt::format("{}: {} rounds, {}", filesystem_, rounds_, kills_.text()));
        return kills_;
    }

private:
    void work() {
        // A short run gets short rounds, and so more kinds of them.
        const std::uint64_t most = std::clamp<std::uint64_t>(wanted_ / 4, 1, most_kills_in_a_round);
        std::unique_lock lock(mutex_);
        while (kills_.all + under_way_ < wanted_ && failures_ < most_failures) {
            const std::uint64_t number = replayed_ != 0 ? replayed_ : next_++;
            under_way_ += most;
            lock.unlock();
            const auto [kills, failed] = play(number, most);
            lock.lock();
            under_way_ -= most;
            kills_ += kills;
            failures_ += failed;
            ++rounds_;
        }
    }

    [[nodiscard]] std::pair<KillCount, bool> play(std::uint64_t number, std::uint64_t most) const {
        Round round(number, ground_);
        const Outcome outcome = round.play(most);
        if (outcome.verdict != Verdict::right)
            ADD_FAILURE() << fmt::format("ON={} {}, after {} kills: {}The evidence is in {}",
                                         filesystem_, round.title(), round.kills().all,
                                         outcome.detail, round.keep_evidence());
        return {round.kills(), outcome.verdict != Verdict::right};
    }

    std::string filesystem_, ground_;
    std::uint64_t replayed_ = number_from_environment("ROUND", 0);
    std::mutex mutex_;
    std::uint64_t next_, wanted_ = 0, under_way_ = 0, rounds_ = 0;
    unsigned failures_ = 0;
    KillCount kills_;
};

/// All of them, or the one that ON names.
std::vector<std::string> chosen_filesystems() {
    const char* one = std::getenv("ON");
    if (one != nullptr && *one != '\0')
        return {one};
    return {filesystems.begin(), filesystems.end()};
}

class KilledPlayers : public ::testing::TestWithParam<std::string> {
protected:
    static void TearDownTestSuite() { report("in all: " + total.text()); }

    static inline KillCount total;
};

TEST_P(KilledPlayers, EndInTheUndisturbedTree) {
    const Ground ground(GetParam());
    if (!ground.obstacle().empty())
        GTEST_SKIP() << ground.obstacle();
    const std::uint64_t shares = chosen_filesystems().size();
    const std::uint64_t share = (number_from_environment("KILLS", 100) + shares - 1) / shares;
    const std::uint64_t position = std::ranges::find(filesystems, GetParam()) - filesystems.begin();
    const std::uint64_t first = seed() * rounds_of_a_seed + position * rounds_of_a_seed / 4;

    const KillCount kills = Campaign(GetParam(), ground.path(), first).run(share);
    total += kills;
    if (HasFailure())
        return;
    // Or else this has not tested what it claims to.
    EXPECT_TRUE(kills.all < 200 || kills.in_rollback > 0) << "no kill fell inside a rollback";
    for (const auto& left : std::filesystem::directory_iterator(ground.path())) {
        EXPECT_EQ(left.path().filename(), "lost+found") << "was left behind";
    }
}

INSTANTIATE_TEST_SUITE_P(Files, KilledPlayers, ::testing::ValuesIn(chosen_filesystems()),
                         [](const auto& test) { return test.param; });

TEST(FilesControl, WithoutTheRollbackTheFilesAreWrong) {
    const Ground ground("tmpfs");
    if (!ground.obstacle().empty())
        GTEST_SKIP() << ground.obstacle();
    const std::uint64_t first = seed() * rounds_of_a_seed;
    std::string seen;
    for (std::uint64_t number = first; number < first + 20; ++number) {
        Round round(number, ground.path(), false);
        const Outcome outcome = round.play(most_kills_in_a_round);
        if (outcome.has_wrong_files())
            return report(fmt::format("control: wrong files in round {}, after {} kills",
                                      number - first + 1, round.kills().all));
        seen += fmt::format("{}: {:.200}\n", round.title(), outcome.detail);
    }
    FAIL() << "no round had wrong files:\n" << seen;
}

}  // namespace
}  // namespace pecos::test
