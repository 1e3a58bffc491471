// SPDX-License-Identifier: MIT
// What ordinary programs get wrong, none of which may cost data. Only the public API is used.
#include <fcntl.h>
#include <pecos/pecos.h>
#include <pthread.h>
#include <unistd.h>
#include <filesystem>
#include <future>
#include <random>

#include "support/file_descriptor.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

struct Accounts {
    long from = 100;
    long to = 0;
};

struct Lists {
    pecos::unordered_map<int, int> map;
    pecos::deque<int> queue;
    pecos::vector<pecos::string> names;
};

void throw_through_a_section(
    Region& region, const std::function<void()>& body = [] {}) {
    const auto half_done = [&] {
        const auto section = region.section();
        body();
        throw std::logic_error("half done");
    };
    EXPECT_THROW(half_done(), std::logic_error);
    EXPECT_THAT([&] { region.close(); }, Fails("persists nothing more"));
}

TEST_P(Library, NoDescriptorTakesTheNumberOfAClosedStandardOne) {
    for (unsigned closed = 1; closed < 8; ++closed) {
        Child child([&] {
            for (int number = 0; number < 3; ++number) {
                if ((closed >> number & 1) != 0)
                    ::close(number);
            }
            Region region = open();
            const OutputGate gate(region, region.persisted_descriptor());
            for (int number = 0; number < 3; ++number) {
                if ((closed >> number & 1) != 0 && ::fcntl(number, F_GETFD) >= 0)
                    return 10 + number;
            }
            return 0;
        });
        EXPECT_EQ(child.wait(), 0) << "closed: " << closed;
    }
}

TEST_P(Library, AThreadThatExitsOrIsCancelledInASectionLosesAllOfIt) {
    for (const bool cancel : {false, true}) {
        Region region = open();
        auto& accounts = region.root<Accounts>();
        region.sync();
        std::thread([&] {
            const auto section = region.section();
            accounts.from -= 100;
            if (!cancel)
                ::pthread_exit(nullptr);
            ::pthread_cancel(::pthread_self());
            ::pause();
        }).join();
        EXPECT_THAT([&] { region.close(); }, Fails("a thread ended inside a section"));
        EXPECT_EQ(open().root<Accounts>().from, 100);
    }
}

TEST_P(Library, AWholeSectionOfAThreadThatIsEndingCounts) {
    struct AtTheEnd {
        Region& region;
        ~AtTheEnd() {
            const auto section = region.section();
            region.root<Accounts>().to = 7;
        }
    };
    Region region = open();
    std::thread([&] {
        const AtTheEnd last{region};
        ::pthread_exit(nullptr);
    }).join();
    region.close();
    EXPECT_EQ(open().root<Accounts>().to, 7);
}

TEST_P(Library, ACancelledThreadLeavesNoCutHalfDone) {
    std::mt19937 random(seed());
    Region region = open();
    auto& numbers = region.root<Numbers>().at;
    for (std::size_t round = 0; round < 20; ++round) {
        std::thread writer([&] {
            for (;; region.sync()) {
                const auto section = region.section();
                ++numbers[round * 1000];
                ++numbers.back();
            }
        });
        std::this_thread::sleep_for(std::chrono::microseconds(random() % 2000));
        ::pthread_cancel(writer.native_handle());
        writer.join();
    }
    const auto expected = numbers;
    region.close();
    EXPECT_TRUE(open().root<Numbers>().at == expected);
}

TEST_P(Library, ContainersStayInTheirRegionUnderAnothersSection) {
    {
        Pool pool = open_pool();
        Region first = pool.region("r", MiB);
        Region second = pool.region("other", MiB);
        auto& lists = first.root<Lists>();
        auto& others = second.root<Lists>();
        const auto outer = first.section();
        const auto inner = second.section();
        for (int i = 0; i < 6000; ++i) {
            lists.map[i] = i;
            lists.queue.push_back(i);
        }
        // NOLINTNEXTLINE(modernize-use-emplace): the temporary is what is tested.
        lists.names.push_back(pecos::string(40, 'a'));
        // NOLINTNEXTLINE(modernize-use-emplace): the temporary is what is tested.
        others.names.push_back(pecos::string(40, 'b'));
        ASSERT_LT(second.statistics().heap_in_use, 2000U);
    }
    EXPECT_EQ(open_pool().open_region("other").root<Lists>().names.at(0).back(), 'b');
    Region alone = open();
    const auto& lists = alone.root<Lists>();
    EXPECT_EQ(lists.map.at(7) + lists.queue.at(5000) + lists.names.at(0).back(), 5007 + 'a');
}

TEST_P(Library, ATemporaryOfTheInnerRegionIsNeverPersistedInTheOuter) {
    {
        Pool pool = open_pool();
        Region first = pool.region("r", MiB, by_hand);
        Region second = pool.region("other", MiB);
        auto& lists = first.root<Lists>();
        first.sync();
        {
            const auto outer = first.section();
            const auto inner = second.section();
            lists.names.emplace_back() = pecos::string(40, 'a');
        }
        second.close();
        EXPECT_THAT([&] { first.close(); }, Fails("memory of another region"));
    }
    EXPECT_EQ(open().root<Lists>().names.size(), 0U);
}

TEST_P(Library, AContainerFromBeforeAFailureIsWholeOrKeepsTheRegionClosed) {
    std::mt19937 random(seed());
    const auto text = [&] { return std::string(20 + random() % 100, 'a' + random() % 26); };
    std::vector<std::string> expected;
    std::array<int, 2> outcomes{};
    Pool pool = open_pool();
    Region region = pool.region("r", MiB, by_hand);
    const auto change = [&](std::vector<std::string>& model) {
        auto& names = region.root<Lists>().names;
        const auto section = region.section();
        for (unsigned steps = random() % 4; steps != 0; --steps) {
            if (!model.empty() && random() % 3 == 0) {
                names.pop_back();
                model.pop_back();
            } else {
                // NOLINTNEXTLINE(modernize-use-emplace): the temporary is what is tested.
                names.push_back(pecos::string(model.emplace_back(text())));
            }
        }
    };
    for (int round = 0; round < 30; ++round) {
        change(expected);
        region.sync();
        std::vector<std::string> lost = expected;
        change(lost);
        std::optional<pecos::string> local(text());
        throw_through_a_section(region);
        try {
            region = pool.open_region("r", by_hand);
            ++outcomes[0];
        } catch (const Error& error) {
            ASSERT_THAT(error.what(), HasSubstr("destroy such containers"));
            ++outcomes[1];
            local.reset();
            region = pool.open_region("r", by_hand);
        }
        change(expected);
        local.reset();
        change(expected);
        const auto& names = region.root<Lists>().names;
        ASSERT_EQ(std::vector<std::string>(names.begin(), names.end()), expected);
    }
    region.close();
    EXPECT_GT(outcomes[0], outcomes[1]);
}

TEST_P(Library, LocalContainersKeepTheirContentsThroughAReopening) {
    Region region = open();
    region.root<Lists>();
    region.sync();
    const pecos::string request(50, 'r');
    const pecos::map<int, int> squares{{2, 4}, {3, 9}, {4, 16}};
    throw_through_a_section(region);
    region = open();
    const auto section = region.section();
    region.root<Lists>().names.emplace_back(50, 'n');
    ASSERT_EQ(std::string_view(request), std::string(50, 'r'));
    EXPECT_EQ(squares.at(4), 16);
}

TEST_P(Library, WhatWasMovedOutInALostEpochIsNotFreedUnderItsOwner) {
    Region region = open();
    {
        const auto section = region.section();
        region.root<Lists>().names.emplace_back(50, 'a');
    }
    region.sync();
    {
        pecos::string taken;
        throw_through_a_section(region, [&] { taken = std::move(region.root<Lists>().names[0]); });
        region = open();
    }
    const auto section = region.section();
    const pecos::string next(50, 'b');
    EXPECT_EQ(std::string_view(region.root<Lists>().names[0]), std::string(50, 'a'));
}

TEST_P(Library, AFullHeapIsCaughtAsEachOfItsTypes) {
    Region region = open();
    auto& bytes = region.root<pecos::vector<char>>();
    const auto section = region.section();
    const auto overfill = [&] { bytes.resize(2 * MiB); };
    EXPECT_THAT(overfill, Fails("is full"));
    EXPECT_THAT(overfill, ::testing::ThrowsMessage<std::bad_alloc>(HasSubstr("is full")));
    EXPECT_THAT(overfill, ::testing::ThrowsMessage<std::runtime_error>(HasSubstr("is full")));
    EXPECT_THAT(overfill, ::testing::ThrowsMessage<std::exception>(HasSubstr("is full")));
    EXPECT_THROW(std::async(std::launch::deferred, overfill).get(), std::bad_alloc);
}

TEST_P(Library, AGateWhoseReaderHasGoneCostsNoData) {
    {
        Region region = open();
        auto& accounts = region.root<Accounts>();
        OutputGate gate(region, make_pipe()[1].get());
        gate.write("unheard");
        EXPECT_THAT([&] { gate.flush(); }, Fails("Broken pipe"));
        EXPECT_NO_THROW({
            const auto section = region.section();
            accounts.to = 1;
            gate.write("unheard");
        });
        EXPECT_THAT([&] { gate.write("unheard"); }, Fails("Broken pipe"));
    }
    EXPECT_EQ(open().root<Accounts>().to, 1);
}

TEST_F(PoolFiles, ASecondOpeningNamesThisProgram) {
    const Pool pool = Pool::open_or_create(path, 8 * MiB);
    EXPECT_THAT([&] { Pool::open(path); }, Fails("this program has it open"));
}

TEST_F(PoolFiles, OneThatWasEmptiedIsNotMadeAnew) {
    Pool::open_or_create(path, 8 * MiB);
    std::filesystem::resize_file(path, 0);
    std::filesystem::last_write_time(
        path, std::filesystem::last_write_time(path) + std::chrono::hours(1));
    EXPECT_THAT([&] { Pool::open_or_create(path, 8 * MiB); }, Fails("is empty"));
    EXPECT_EQ(pecos_pool_open(path.c_str(), 8 * MiB), nullptr);
    EXPECT_THAT(pecos({"run", "--name", "j", "--", "true"}).err, HasSubstr("is empty"));
    EXPECT_EQ(std::filesystem::file_size(path), 0U);
}

TEST_F(PoolFiles, AJobTakesAFileThatWasNeverWrittenAndSaysSo) {
    FileDescriptor(::creat(path.c_str(), 0600), path).close();
    const auto result = pecos({"run", "--name", "j", "--", "true"});
    EXPECT_EQ(result.status, 0);
    EXPECT_THAT(result.err, HasSubstr("is empty, and becomes a new pool"));
}

TEST_F(PoolFiles, AHeapThatHasFilledItsPoolCanBeRewrittenInOneSection) {
    std::mt19937 random(seed());
    for (int round = 0; round < 3; ++round) {
        const std::string most = fmt::format("{}M", 16 + 2 * (random() % 12));
        ASSERT_EQ(
            pecos({"pool", "create", path, "--size", "8M", "--max-size", most, "--force"}).status,
            0);
        Region region = Pool::open(path).region("r", MiB, {.epoch = 10s, .max_size = GiB});
        std::vector<void*> blocks;
        const auto fill = [&] {
            for (;; region.sync()) {
                blocks.push_back(region.allocate(256 * KiB));
                const auto section = region.section();
                std::memset(blocks.back(), 'a', 256 * KiB);
            }
        };
        ASSERT_THAT(fill, Fails("kept for the log")) << most;
        {
            const auto section = region.section();
            for (void* block : blocks)
                region.deallocate(std::memset(block, 'b', 256 * KiB));
        }
        EXPECT_GT(blocks.size(), 20U);
        EXPECT_NO_THROW(region.close()) << most;
    }
}

}  // namespace
}  // namespace pecos::test
