// SPDX-License-Identifier: MIT
// Real SIGKILLs at random moments. The parent is the oracle.
#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>
#include <filesystem>
#include <mutex>
#include <pecos/pecos.hpp>
#include <random>
#include <sstream>
#include <thread>

#include "support/file_descriptor.hpp"
#include "support/process.hpp"
#include "support/units.hpp"
#include "tests/support/child.hpp"
#include "tests/support/testing.hpp"

/// As in the example, whose pool it must open.
struct Index {
    pecos::vector<pecos::string> lines;
    pecos::map<pecos::string, pecos::vector<std::size_t>> lines_with_word;
    pecos::unordered_map<pecos::string, std::size_t> times_seen;
};

namespace pecos::test {
namespace {

using namespace std::chrono_literals;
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

class Kills : public ::testing::Test {
protected:
    /// Pools take turns: on tmpfs, with the fallback tracker, and on disk.
    void choose_pool(std::uint64_t round) {
        path = (round % 3 == 2 ? on_disk : in_ram).path("kill.pool");
        ::setenv("PECOS_TRACKING", round % 3 == 1 ? "compare" : "", 1);
        std::filesystem::remove(path);
    }

    [[nodiscard]] Region open(const char* name) const {
        return Pool::open_or_create(path, 16 * MiB).region(name, MiB, {.epoch = 1ms});
    }
    void sleep_a_random_while() {
        std::this_thread::sleep_for(std::chrono::microseconds(random() % 20000));
    }
    [[nodiscard]] FileDescriptor fresh_output() const {
        return FileDescriptor::open(in_ram.write("output", ""), O_WRONLY | O_APPEND);
    }

    /// Pairs of numbers, up to the last whole line.
    [[nodiscard]] std::vector<std::pair<std::uint64_t, std::uint64_t>> acknowledgements() const {
        const std::string text = read_file(in_ram.path("output"));
        std::istringstream lines(text.substr(0, text.rfind('\n') + 1));
        std::vector<std::pair<std::uint64_t, std::uint64_t>> pairs;
        for (std::uint64_t a = 0, b = 0; lines >> a >> b;)
            pairs.emplace_back(a, b);
        return pairs;
    }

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

    static std::string line_number(std::size_t number) {
        return fmt::format("line {} has-a-word-too-long-to-be-kept-inline-{} w{}", number,
                           number % 97, number * 7 % 13);
    }

    static void expect_whole(const Index& index) {
        std::map<std::string, std::vector<std::size_t>> expected;
        for (std::size_t i = 0; i < index.lines.size(); ++i) {
            ASSERT_EQ(std::string_view(index.lines[i]), line_number(i));
            std::istringstream words(line_number(i));
            for (std::string word; words >> word;)
                expected[word].push_back(i + 1);
        }
        ASSERT_EQ(index.lines_with_word.size(), expected.size());
        ASSERT_EQ(index.times_seen.size(), expected.size());
        for (const auto& [word, lines] : expected) {
            ASSERT_TRUE(std::ranges::equal(
                index.lines_with_word.find(std::string_view(word))->second, lines));
            ASSERT_EQ(index.times_seen.find(std::string_view(word))->second, lines.size());
        }
    }

    ScratchFolder in_ram{"/dev/shm"};
    ScratchFolder on_disk{"/var/tmp"};
    std::string path;
    std::mt19937_64 random{seed()};
    std::uint64_t kills = number_from_environment("KILLS", 1000);
    std::uint64_t promised = 0;
    std::uint64_t acknowledged = 0;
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

TEST_F(Kills, TheContainerExampleComesBackWhole) {
    std::size_t lines = 0;
    for (std::uint64_t kill = 0; kill < kills; ++kill) {
        if (kill % 5 == 0) {
            choose_pool(kill / 5);
            open("index").close();
            lines = 0;
        }
        std::string input;
        for (std::size_t i = lines; i < lines + 4000; ++i)
            input += line_number(i) + "\n";
        const FileDescriptor in = FileDescriptor::open(in_ram.write("input", input), O_RDONLY);
        const FileDescriptor out = fresh_output();
        Process example({program_path("example-containers"), path},
                        {{in.get(), 0}, {out.get(), 1}});
        sleep_a_random_while();
        example.kill();
        ASSERT_THAT(example.wait(), ::testing::AnyOf(0, 128 + SIGKILL));

        Region region = open("index");
        const auto& index = region.root<Index>();
        const auto printed = acknowledgements();
        ASSERT_GE(index.lines.size(), printed.empty() ? lines : printed.back().first)
            << "kill " << kill;
        ASSERT_NO_FATAL_FAILURE(expect_whole(index)) << "kill " << kill;
        lines = index.lines.size();
        acknowledged += printed.size();
    }
    fmt::print("{} kills, {} lines acknowledged\n", kills, acknowledged);
    EXPECT_GT(acknowledged, 0U);
}

TEST_F(Kills, TheServerKeepsEveryWriteThatItAcknowledged) {
    choose_pool(2);
    for (int life = 0; life < 10; ++life) {
        const FileDescriptor out = fresh_output();
        Process server({program_path("example-kv-server"), path, "0"}, {{out.get(), 1}});
        ASSERT_TRUE(eventually([&] { return read_file(in_ram.path("output")).ends_with('\n'); }));
        const std::string banner = read_file(in_ram.path("output"));
        const sockaddr_in address{AF_INET,
                                  htons(std::stoi(banner.substr(banner.rfind(' ')))),
                                  {htonl(INADDR_LOOPBACK)},
                                  {}};
        const FileDescriptor client(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), "the server");
        ASSERT_EQ(
            ::connect(client.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address),
            0);
        const auto ask = [&](const std::string& request) {
            client.write_all(request);
            std::array<char, 100> reply{};
            return std::string(reply.data(), client.read_some(reply));
        };
        EXPECT_EQ(ask("GET life\n"),
                  life == 0 ? "NONE\n" : fmt::format("VALUE number {}\n", life - 1));
        EXPECT_EQ(ask(fmt::format("SET life number {}\r\n", life)), "OK\n");
    }
}

}  // namespace
}  // namespace pecos::test
