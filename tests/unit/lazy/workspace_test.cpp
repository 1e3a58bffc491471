// SPDX-License-Identifier: MIT
#include <filesystem>
#include <pecos/lazy.hpp>
#include <thread>

#include "lazy/checksum.hpp"
#include "support/zeros.hpp"
#include "tests/support/testing.hpp"

namespace pecos::lazy {
namespace {

using test::Fails;

class Workspaces : public ::testing::Test {
protected:
    static constexpr std::size_t row_size = 512;

    static std::span<float> row(const Workspace& workspace, std::size_t number) {
        return workspace.data<float>().subspan(number * row_size, row_size);
    }

    static void fill_row(Workspace& workspace, std::size_t key, std::size_t number, float value) {
        Block block = workspace.begin(key);
        for (float& result : row(workspace, number))
            block.add(result = value);
        block.end();
    }

    Workspace open() { return Workspace::open(path, options); }

    void expect_refusal(const Options& other, const std::string& message) {
        const std::string before = test::read_file(path);
        EXPECT_THAT([&] { Workspace::open(path, other); }, Fails(message));
        EXPECT_TRUE(test::read_file(path) == before) << message;
    }

    test::ScratchFolder folder;
    std::string path = folder.path("rows.lazy");
    Options options{.bytes = 8 * row_size * sizeof(float), .blocks = 8, .key = "input"};
};

TEST_F(Workspaces, OnlyEndedBlocksWithAllTheirResultsAreDone) {
    {
        Workspace workspace = open();
        EXPECT_FALSE(workspace.resumed());
        fill_row(workspace, 0, 0, 1);
        fill_row(workspace, 1, 1, 2);
        row(workspace, 1)[77] = 3;
        Block unfinished = workspace.begin(2);
        unfinished.add(row(workspace, 2));
    }
    const Workspace workspace = open();
    EXPECT_TRUE(workspace.resumed());
    EXPECT_TRUE(workspace.done(0, row(workspace, 0)));
    EXPECT_FALSE(workspace.done(1, row(workspace, 1)));
    EXPECT_FALSE(workspace.done(2, row(workspace, 2)));
}

TEST_F(Workspaces, NoChecksumTakesAnUnwrittenBlockForDone) {
    options.start_over = true;
    for (const Checksum kind : all_checksums) {
        options.checksum = kind;
        Workspace workspace = open();
        EXPECT_FALSE(workspace.done(0, row(workspace, 0))) << "never reached";
        // 512 ones have the sum and the parity of 512 zeros.
        fill_row(workspace, 1, 1, 1);
        std::ranges::fill(row(workspace, 1), 0.0F);
        EXPECT_FALSE(workspace.done(1, row(workspace, 1))) << name_of(kind);
        fill_row(workspace, 2, 2, 0);
        EXPECT_TRUE(workspace.done(2, row(workspace, 2))) << "its results really are zeros";
        EXPECT_FALSE(workspace.done(2, row(workspace, 2).first(16))) << name_of(kind);
    }
}

TEST_F(Workspaces, StartingOverLeavesNothingOfAnEarlierRun) {
    {
        Workspace earlier = open();
        fill_row(earlier, 0, 0, 1);
    }
    options = {.bytes = 2 * options.bytes, .blocks = 8, .key = "other input", .start_over = true};
    const Workspace workspace = open();
    EXPECT_FALSE(workspace.resumed());
    EXPECT_TRUE(is_zero(workspace.data<std::byte>()));
    EXPECT_FALSE(workspace.done(0, std::vector<float>(row_size, 1)));
}

TEST_F(Workspaces, ResultsMayLieApart) {
    Workspace workspace = open();
    const auto column = [&](Sum& sum) {
        for (std::size_t i = 0; i < 8; ++i)
            sum.add(row(workspace, i)[5]);
    };
    Block block = workspace.begin(0);
    row(workspace, 3)[5] = 1;
    column(block);
    block.end();
    row(workspace, 3)[6] = 1;
    EXPECT_TRUE(workspace.done(0, column));
    row(workspace, 4)[5] = 1;
    EXPECT_FALSE(workspace.done(0, column));
}

TEST_F(Workspaces, RecoveryFindsTheLatestStepOrRepairs) {
    int repairs = 0;
    const auto recover = [&](Workspace& workspace) {
        return workspace.recover(2, 4, row(workspace, 0), [&] { ++repairs; });
    };
    {
        Workspace workspace = open();
        EXPECT_EQ(recover(workspace), 0);
        for (int step = 0; step < 3; ++step)
            fill_row(workspace, 2 + step, 0, static_cast<float>(10 + step));
    }
    Workspace workspace = open();
    EXPECT_EQ(recover(workspace), 3);
    std::ranges::fill(row(workspace, 0), 11.0F);
    EXPECT_EQ(recover(workspace), 2);
    EXPECT_EQ(repairs, 1);
    row(workspace, 0)[0] = 12;
    EXPECT_EQ(recover(workspace), 0);
    EXPECT_EQ(repairs, 2);
}

TEST_F(Workspaces, ThreadsShareTheTable) {
    Workspace workspace = Workspace::open(
        path, {.bytes = 40000, .blocks = 10000, .key = "input", .clean_every_blocks = 3000});
    const std::span<int> results = workspace.data<int>();
    {
        std::vector<std::jthread> threads(4);
        for (int first = 0; first < 4; ++first) {
            threads[first] = std::jthread([&, first] {
                for (int key = first; key < 10000; key += 4) {
                    Block block = workspace.begin(key);
                    block.add(results[key] = key);
                    block.end();
                }
            });
        }
    }
    for (int key = 0; key < 10000; ++key)
        ASSERT_TRUE(workspace.done(key, results.subspan(key, 1))) << key;
}

TEST_F(Workspaces, OtherOptionsAreRefusedAndChangeNothing) {
    {
        Workspace workspace = open();
        fill_row(workspace, 0, 0, 1);
        expect_refusal(options, "in use by another run");
        EXPECT_THAT([&] { (void)workspace.begin(8); }, Fails("no block 8: its keys are 0 to 7"));
        EXPECT_THAT([&] { (void)workspace.recover(6, 3, row(workspace, 0), [] {}); },
                    Fails("no block 8"));
    }
    const std::uint64_t bytes = options.bytes;
    expect_refusal({bytes + 4, 8, "input"}, "bytes = 16384, not 16388");
    expect_refusal({bytes, 9, "input"}, "blocks = 8, not 9");
    expect_refusal({bytes, 8, "in\nput"}, R"(key = "input", not "in\nput")");
    expect_refusal({bytes, 8, "input", Checksum::parity}, "checksum = crc32c, not parity");
    expect_refusal({1ULL << 46, 8, "input", Checksum::crc32c, true}, "has room for");
}

TEST_F(Workspaces, ImpossibleOptionsMakeNoFile) {
    const auto refuses = [&](const Options& bad, const std::string& message) {
        EXPECT_THAT([&] { Workspace::open(path, bad); }, Fails(message));
    };
    refuses({0, 1, "k"}, "bytes, not 0");
    refuses({~0ULL, 1, "k"}, "2^46 bytes");
    refuses({1, 0, "k"}, "blocks, not 0");
    refuses({1, 1, ""}, "needs a key");
    refuses({1, 1, std::string(5000, 'k')}, "needs a key");
    refuses({1, 1, "k", Checksum{9}}, "no checksum of kind 9");
    refuses({1ULL << 46, 1, "k"}, "has room for");
    EXPECT_FALSE(std::filesystem::exists(path));
}

TEST_F(Workspaces, OtherFilesAreNeverOverwritten) {
    options.start_over = true;
    for (const std::string& bytes : {std::string("notes"), std::string(65536, '\0') + "data"}) {
        folder.write("rows.lazy", bytes);
        expect_refusal(options, "something other than a workspace");
    }
    EXPECT_THAT([&] { Workspace::open("/dev/null", options); }, Fails("nor a DAX device"));
    folder.write("rows.lazy", "");
    EXPECT_FALSE(open().resumed());
}

TEST_F(Workspaces, DamageToTheHeaderIsReported) {
    open();
    const std::string whole = test::read_file(path);
    for (std::size_t at = 0; at < 4096; at += at < 64 ? 1 : 63) {
        std::string damaged = whole;
        damaged[at] ^= 0x20;
        folder.write("rows.lazy", damaged);
        expect_refusal(options, at < 8 ? "something other" : "is damaged");
    }
    folder.write("rows.lazy", whole.substr(0, 8192));
    expect_refusal(options, "has been cut");

    std::string newer = whole;
    newer[12] = 2;
    const std::uint32_t crc = crc32c_of(std::as_bytes(std::span(newer)).subspan(12, 4084));
    std::memcpy(&newer[8], &crc, sizeof crc);
    folder.write("rows.lazy", newer);
    expect_refusal(options, "newer version");
}

TEST_F(Workspaces, TheStoredFormatIsAsDocumented) {
    options = {.bytes = 9, .blocks = 2, .key = "k"};
    {
        Workspace workspace = open();
        std::ranges::copy(std::string_view("123456789"), workspace.data<char>().begin());
        Block block = workspace.begin(1);
        block.add(workspace.data<char>());
        block.end();
    }
    const std::string file = test::read_file(path);
    ASSERT_EQ(file.size(), 3 * 4096);
    const auto word = [&](std::size_t offset) {
        std::uint64_t value = 0;
        std::memcpy(&value, &file[offset], sizeof value);
        return value;
    };
    EXPECT_EQ(file.substr(0, 8) + file[40] + file.substr(4096, 9), "PECOSLZYk123456789");
    EXPECT_EQ((std::array{word(8) >> 32, word(16), word(24), word(32), word(8192)}),
              (std::array<std::uint64_t, 5>{1, 9, 2, 0x100000001, 0}));
    const std::array<std::uint64_t, 3> context{1, 9, 0};
    const std::uint64_t tag = crc32c_of(std::as_bytes(std::span(context))) % (1 << 30);
    EXPECT_EQ(word(8200), 1ULL << 63 | tag << 32 | 0xe3069283);
}

}  // namespace
}  // namespace pecos::lazy
