// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <pecos/pecos.h>
#include <poll.h>
#include <unistd.h>
#include <future>

#include "support/file_descriptor.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

struct Catalogue {
    int edition = 7;
    pecos::vector<pecos::string> titles{"a title that is too long for the string itself"};
    pecos::map<pecos::string, pecos::vector<int>> pages;
    pecos::unordered_map<pecos::string, pecos::string> authors;
};

TEST_P(Library, WhatIsSyncedSurvivesAKillAndNothingLater) {
    crash_after([](Region& region) {
        auto& numbers = region.root<Numbers>();
        {
            const auto section = region.section();
            numbers.at.fill(1);
        }
        region.sync();
        const auto section = region.section();
        numbers.at.fill(2);
    });
    Region region = open();
    EXPECT_THAT(region.root<Numbers>().at, ::testing::Each(1U));
}

TEST_P(Library, AnEpochLargerThanTheBufferSurvivesWhole) {
    crash_after(
        [](Region& region) {
            auto& numbers = region.root<Numbers>();
            for (const std::uint64_t value : {1, 2}) {
                {
                    const auto section = region.section();
                    numbers.at.fill(value);
                }
                region.sync();
            }
        },
        {.epoch = 10s, .buffer_limit = 64 * KiB, .preload = true});
    Region region = open();
    EXPECT_THAT(region.root<Numbers>().at, ::testing::Each(2U));
}

TEST_P(Library, WritesSurviveAsAPartOfTheRegionHeatsAndCools) {
    constexpr std::size_t length = 3 * MiB;
    const auto write_round = [](char* bytes, int round) {
        // All of it four times, then one page in each round.
        const bool all = round < 4;
        std::memset(bytes + (all ? 0 : round * 300'000), 'a' + round, all ? length : 10);
    };
    crash_after([&](Region& region) {
        region.grow(4 * MiB);
        auto* bytes = static_cast<char*>(region.root("bytes", length, 64));
        for (int round = 0; round < 9; ++round, region.sync()) {
            const auto section = region.section();
            write_round(bytes, round);
        }
    });
    std::string expected(length, '\0');
    for (int round = 0; round < 9; ++round)
        write_round(expected.data(), round);
    Region region = open();
    EXPECT_TRUE(std::string_view(static_cast<char*>(region.root("bytes", length, 64)), length) ==
                expected);
}

TEST_P(Library, ContainersSurviveAKill) {
    crash_after([](Region& region) {
        auto& catalogue = region.root<Catalogue>();
        for (int i = 0; i < 500; ++i) {
            const auto section = region.section();
            const pecos::string title(fmt::format("the {}th book in a rather long series", i));
            catalogue.titles.push_back(title);
            catalogue.pages[title] = {i, i + 1};
            catalogue.authors.emplace(title, pecos::string(40, 'a' + i % 26));
        }
        region.sync();
    });
    Region region = open();
    auto& catalogue = region.root<Catalogue>();
    EXPECT_EQ(catalogue.edition, 7);
    ASSERT_EQ(catalogue.titles.size(), 501U);
    const std::string_view title = "the 27th book in a rather long series";
    EXPECT_THAT(catalogue.pages.find(title)->second, ::testing::ElementsAre(27, 28));
    EXPECT_EQ(std::string_view(catalogue.authors.find(title)->second), std::string(40, 'b'));

    const std::uint64_t in_use = region.statistics().heap_in_use;
    const auto section = region.section();
    catalogue = {};
    EXPECT_LT(region.statistics().heap_in_use, in_use / 4);
}

TEST_P(Library, ARootOfAnotherTypeOrSizeIsRefused) {
    open().root<Catalogue>();
    Region region = open();
    EXPECT_THAT([&] { region.root<Numbers>(); },
                ::testing::AllOf(Fails("Catalogue"), Fails("Numbers")));
    EXPECT_THAT(
        [&] { region.root(typeid(Catalogue).name(), sizeof(Catalogue) + 8, alignof(Catalogue)); },
        Fails("the root of"));
    EXPECT_EQ(region.root<Catalogue>().edition, 7);
}

TEST_P(Library, TheHeapGrowsWithTheRegionAndNothingMoves) {
    crash_after([](Region& region) {
        auto& blocks = region.root<pecos::vector<pecos::string>>();
        EXPECT_THAT([&] { return region.allocate(2 * MiB); }, Fails("is full"));
        region.grow(3 * MiB + 1);
        {
            const auto section = region.section();
            blocks.emplace_back(2 * MiB, 'a');
        }
        region.sync();
    });
    {
        Region region = open({.max_size = 12 * MiB});
        EXPECT_EQ(region.size(), 3 * MiB + 4096);
        auto& blocks = region.root<pecos::vector<pecos::string>>();
        const auto section = region.section();
        blocks.emplace_back(6 * MiB, 'b');
        EXPECT_THAT([&] { blocks.emplace_back(6 * MiB, 'c'); }, Fails("is full"));
    }
    Region region = open(by_hand, 13 * MiB);
    EXPECT_EQ(region.size(), 13 * MiB);
    const auto& blocks = region.root<pecos::vector<pecos::string>>();
    ASSERT_EQ(blocks.size(), 2U);
    EXPECT_TRUE(std::string_view(blocks[0]) == std::string(2 * MiB, 'a') &&
                std::string_view(blocks[1]) == std::string(6 * MiB, 'b'));
}

TEST_P(Library, EachContainerAllocatesInItsOwnRegion) {
    Pool pool = open_pool();
    Region first = pool.region("r", MiB);
    Region second = pool.region("other", MiB);
    auto& text = first.root<pecos::string>();
    const std::uint64_t before = second.statistics().heap_in_use;
    const auto outer = first.section();
    {
        const auto inner = second.section();
        text.assign(1000, 'x');
    }
    EXPECT_EQ(second.statistics().heap_in_use, before);
    std::async(std::launch::async, [] {
        EXPECT_THAT([] { return pecos::string(100, 'x'); }, Fails("only inside a section"));
    }).wait();
}

TEST_P(Library, ASystemCallCanWriteIntoTheRegion) {
    const std::string file = folder.write("input", std::string(10000, 'z'));
    crash_after([&](Region& region) {
        auto& numbers = region.root<Numbers>();
        region.sync();
        {
            const auto section = region.section();
            FileDescriptor::open(file, O_RDONLY)
                .read_at(0, std::as_writable_bytes(std::span(numbers.at)).first(10000));
        }
        region.sync();
    });
    Region region = open();
    EXPECT_EQ(region.root<Numbers>().at[1249], 0x7a7a7a7a7a7a7a7aU);
}

TEST_P(Library, ASecondOpenerIsRefused) {
    Pool pool = open_pool();
    const Region region = pool.region("r", MiB);
    EXPECT_THAT([&] { pool.region("r", MiB); }, Fails("is in use"));
    EXPECT_THAT([&] { pool.remove_region("r"); }, Fails("is in use"));
    EXPECT_THAT([&] { return open(); }, Fails("is in use"));
    EXPECT_THAT([&] { pool.open_region("absent"); }, Fails("has no region"));
    EXPECT_THAT([&] { pool.region("a/b", MiB); }, Fails("not a region name"));
}

TEST_P(Library, AForkedChildGetsErrorsAndHoldsNothing) {
    std::optional<Region> region = open();
    region->root<int>() = 0;
    std::array<int, 2> ends{};
    ASSERT_EQ(::pipe(ends.data()), 0);
    const FileDescriptor verdict(ends[0], "a pipe");
    const FileDescriptor report(ends[1], "a pipe");
    const Child child([&] {
        const bool refused = ::testing::Matches(Fails("before a fork"))(
            [&] { const auto section = region->section(); });
        region.reset();
        report.write_all(refused ? "y" : "n");
        return ::pause();
    });
    std::array<char, 1> answer{};
    verdict.read_some(answer);
    EXPECT_EQ(answer[0], 'y');

    region.reset();
    EXPECT_NO_THROW(static_cast<void>(open()));
}

TEST_P(Library, TheCApiDoesTheSame) {
    pecos_pool* pool = pecos_pool_open(path.c_str(), 0);
    EXPECT_EQ(pecos_region_open(pool, "r", 0), nullptr);
    EXPECT_EQ(errno, ENOENT);
    EXPECT_THAT(pecos_error(), HasSubstr("has no region"));

    pecos_region* region = pecos_region_open(pool, "r", MiB);
    const int events = pecos_persisted_descriptor(region);
    auto** text = static_cast<char**>(pecos_root(region, "text", sizeof(char*)));
    ASSERT_EQ(pecos_begin(region), 0);
    *text = static_cast<char*>(std::memcpy(pecos_malloc(region, 3), "hi", 3));
    const std::uint64_t epoch = pecos_epoch(region);
    EXPECT_EQ(pecos_sync(region), -1);
    EXPECT_EQ(pecos_end(region), 0);
    EXPECT_EQ(pecos_end(region), -1);
    EXPECT_EQ(pecos_wait(region, epoch), 0);
    EXPECT_GE(pecos_persisted_epoch(region), epoch);
    pollfd persisted{events, POLLIN, 0};
    EXPECT_EQ(::poll(&persisted, 1, 60'000), 1);
    EXPECT_EQ(pecos_region_close(region), 0);

    region = pecos_region_open(pool, "r", 0);
    pecos_pool_close(pool);
    text = static_cast<char**>(pecos_root(region, "text", sizeof(char*)));
    EXPECT_STREQ(*text, "hi");
    EXPECT_EQ(pecos_free(region, *text), 0);
    EXPECT_EQ(pecos_free(region, *text), -1);
    EXPECT_EQ(pecos_malloc(region, 2 * MiB), nullptr);
    EXPECT_EQ(pecos_grow(region, 4 * MiB), 0);
    EXPECT_NE(pecos_malloc(region, 2 * MiB), nullptr);
    EXPECT_EQ(pecos_region_close(region), 0);
}

}  // namespace
}  // namespace pecos::test
