// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <csignal>
#include <filesystem>
#include <random>
#include <thread>

#include "lazy/format.hpp"
#include "support/file_descriptor.hpp"
#include "support/process.hpp"
#include "tests/support/testing.hpp"

namespace pecos::lazy {
namespace {

class Example : public ::testing::Test {
protected:
    static constexpr std::size_t bands = 64;
    static constexpr std::size_t rounds = 24;

    [[nodiscard]] static std::vector<std::string> command(const std::string& file) {
        return {test::program_path("lazy-example"), file, std::to_string(rounds)};
    }

    [[nodiscard]] std::string results_in(const std::string& file) const {
        return test::read_file(file).substr(Layout::results, options.bytes);
    }

    [[nodiscard]] std::vector<std::uint64_t> table() const {
        std::vector<std::uint64_t> entries(options.blocks);
        FileDescriptor::open(path, O_RDONLY)
            .read_at(Layout(options).table, std::as_writable_bytes(std::span(entries)));
        return entries;
    }

    /// Returns false if the run finished first.
    bool kill_after(std::size_t ended) {
        const auto output = FileDescriptor::open(folder.path("output"), O_WRONLY | O_CREAT);
        Process process(command(path), {{output.get(), 1}});
        const auto reached = [&] {
            std::error_code absent;
            return std::filesystem::file_size(path, absent) == Layout(options).size &&
                   options.blocks - std::ranges::count(table(), 0) >= ended;
        };
        while (process.running() && !reached())
            std::this_thread::sleep_for(std::chrono::microseconds(200));
        process.kill();
        return process.wait() == 128 + SIGKILL;
    }

    /// For the control: makes each band's last entry vouch for whatever the band now holds.
    void defeat_validation() {
        const std::vector<std::uint64_t> entries = table();
        Workspace workspace = Workspace::open(path, options);
        const std::size_t size = options.bytes / bands;
        for (std::size_t key = 0; key < entries.size(); ++key) {
            if (entries[key] != 0 && ((key + 1) % rounds == 0 || entries[key + 1] == 0)) {
                Block block = workspace.begin(key);
                block.add(workspace.data<std::byte>().subspan(key / rounds * size, size));
                block.end();
            }
        }
    }

    test::ScratchFolder folder;
    std::string path = folder.path("killed.lazy");
    Options options{.bytes = 2 << 20, .blocks = bands * rounds, .key = "pendulums, version 1"};
};

TEST_F(Example, SurvivesSigkillsOnlyWithValidation) {
    const std::string calm = folder.path("calm.lazy");
    ASSERT_EQ(run_process(command(calm)).status, 0);

    std::mt19937_64 random(test::seed());
    std::size_t kills = 0;
    for (std::size_t ended = 0; ended < options.blocks * 3 / 4; ended += random() % 80)
        kills += kill_after(ended);
    std::printf("%zu kills\n", kills);
    EXPECT_GE(kills, 5);
    const ProcessResult last = run_process(command(path));
    ASSERT_EQ(last.status, 0) << last.err;
    EXPECT_GT(std::stoul(last.out), options.blocks / 4) << last.out;
    EXPECT_TRUE(results_in(path) == results_in(calm));

    // A kill that falls between blocks does no harm, so the control may need several.
    bool harmed = false;
    for (int attempt = 0; attempt < 20 && !harmed; ++attempt) {
        std::filesystem::remove(path);
        kill_after(options.blocks / 2);
        defeat_validation();
        ASSERT_EQ(run_process(command(path)).status, 0);
        harmed = results_in(path) != results_in(calm);
    }
    EXPECT_TRUE(harmed);
}

TEST_F(Example, RefusesOtherRoundsAndBadUsage) {
    const std::string program = test::program_path("lazy-example");
    ASSERT_EQ(run_process({program, path, "1"}).status, 0);
    const ProcessResult other = run_process({program, path, "2"});
    EXPECT_EQ(other.status, 1);
    EXPECT_THAT(other.err, ::testing::HasSubstr("blocks = 64, not 128"));
    EXPECT_EQ(run_process({program, path, "many"}).status, 2);
}

}  // namespace
}  // namespace pecos::lazy
