// SPDX-License-Identifier: MIT
// Threads that write in sections and sync, killed.
#include <mutex>

#include "tests/crash/library/kills.hpp"

namespace pecos::test {
namespace {

constexpr unsigned tellers = 3;

struct Bank {
    std::array<std::int64_t, 30000> balance;
    std::array<std::uint64_t, tellers> transfers;

    /// Each teller's n-th transfer is fixed, and their order does not matter.
    void transfer(unsigned teller) {
        const std::uint64_t number = (transfers[teller] + 1) * tellers + teller;
        for (std::uint64_t leg = 1; leg <= 4; ++leg)
            balance[(number * leg * 0x9e3779b97f4a7c15 >> 32) % balance.size()] +=
                leg % 2 == 0 ? number : -number;
        ++transfers[teller];
    }
};

enum class Protection { full, no_sections, no_sync };

class Kills : public KillRig {
protected:
    int run_bank(Protection protection, const FileDescriptor& output) const {
        Region region = open("bank");
        auto& bank = region.root<Bank>();
        std::mutex mutex;
        const auto work = [&](unsigned teller) {
            for (;;) {
                for (int i = 0; i < 500; ++i) {
                    if (protection == Protection::no_sections) {
                        const std::lock_guard lock(mutex);
                        bank.transfer(teller);
                        continue;
                    }
                    const auto section = region.section();
                    const std::lock_guard lock(mutex);
                    bank.transfer(teller);
                }
                if (teller != 0)
                    continue;
                if (protection != Protection::no_sync)
                    region.sync();
                output.write_all(fmt::format("{} {}\n", teller, bank.transfers[teller]));
            }
        };
        const std::array<std::jthread, 2> others{std::jthread(work, 1), std::jthread(work, 2)};
        work(0);
        return 0;
    }

    /// What first went wrong, or nothing.
    std::string kill_bank(Protection protection, std::uint64_t kills) {
        auto expected = std::make_unique<Bank>();
        for (std::uint64_t kill = 0; kill < kills; ++kill) {
            if (kill % 25 == 0) {
                choose_pool(kill / 25);
                *expected = {};
            }
            const FileDescriptor output = fresh_output();
            Child child([&] { return run_bank(protection, output); });
            sleep_a_random_while();
            if (child.kill() != 128 + SIGKILL)
                return "the bank ended by itself";
            for (const auto& [teller, count] : acknowledgements()) {
                promised = std::max(promised, count);
                ++acknowledged;
            }
            // Every other time the next child must recover, and may be killed at it.
            if (kill % 25 != 24 && random() % 2 == 0)
                continue;

            Region region = open("bank");
            const auto& bank = region.root<Bank>();
            for (unsigned teller = 0; teller < tellers; ++teller) {
                while (expected->transfers[teller] < bank.transfers[teller])
                    expected->transfer(teller);
            }
            if (bank.transfers[0] < std::exchange(promised, 0) ||
                bank.transfers != expected->transfers)
                return "a synced section is lost";
            if (bank.balance != expected->balance)
                return "a section is torn";
        }
        return "";
    }

    std::uint64_t promised = 0;
};

TEST_F(Kills, TheBankLosesNoSyncedSectionAndTearsNone) {
    EXPECT_EQ(kill_bank(Protection::full, kills), "");
    fmt::print("{} kills, {} syncs acknowledged\n", kills, acknowledged);
    EXPECT_GT(acknowledged, 0U);
}

TEST_F(Kills, WithoutSectionsItTears) {
    EXPECT_EQ(kill_bank(Protection::no_sections, 1000), "a section is torn");
}

TEST_F(Kills, WithoutSyncItLoses) {
    EXPECT_EQ(kill_bank(Protection::no_sync, 1000), "a synced section is lost");
}

}  // namespace
}  // namespace pecos::test
