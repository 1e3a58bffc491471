// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <poll.h>
#include <unistd.h>
#include <future>
#include <mutex>

#include "support/file_descriptor.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

bool is_readable(int descriptor, int timeout_ms = 0) {
    pollfd watched{descriptor, POLLIN, 0};
    return ::poll(&watched, 1, timeout_ms) == 1;
}

TEST_P(Library, NoCutFallsInsideANestedSection) {
    crash_after(
        [](Region& region) {
            auto& numbers = region.root<Numbers>();
            region.sync();
            const auto outer = region.section();
            {
                const auto inner = region.section();
                numbers.at[0] = 1;
            }
            std::this_thread::sleep_for(100ms);
            return ::raise(SIGKILL);
        },
        {.epoch = 1ms});
    Region region = open();
    EXPECT_EQ(region.root<Numbers>().at[0], 0U);
}

TEST_P(Library, TheClockCutsAndAnIdleRegionRests) {
    Region region = open({.epoch = 2ms});
    auto& numbers = region.root<Numbers>();
    Epoch epoch = 0;
    {
        const auto section = region.section();
        numbers.at[0] = 1;
        epoch = region.epoch();
        EXPECT_LT(region.persisted_epoch(), epoch);
    }
    region.wait(epoch);
    const Statistics before = region.statistics();
    std::this_thread::sleep_for(50ms);
    EXPECT_EQ(region.sync(), epoch);
    EXPECT_EQ(region.statistics().bytes_logged, before.bytes_logged);

    region.wait(region.epoch());
    EXPECT_EQ(region.persisted_epoch(), epoch + 1)
        << "an empty epoch ends if someone has its number";
    EXPECT_THAT([&] { region.wait(epoch + 9); }, Fails("has not begun"));
}

TEST_P(Library, WaitingInsideASectionIsAnError) {
    Region region = open();
    const auto section = region.section();
    EXPECT_THAT([&] { region.sync(); }, Fails("inside a section"));
    EXPECT_THAT([&] { region.wait(1); }, Fails("inside a section"));
}

TEST_P(Library, AnExceptionThatEndsASectionCountsAsACrash) {
    {
        Region region = open({.epoch = 1ms});
        auto& numbers = region.root<Numbers>();
        region.sync();
        const auto half_done = [&] {
            const auto section = region.section();
            numbers.at[0] = 1;
            region.when_persisted([] { ADD_FAILURE() << "that epoch must never be persisted"; });
            throw std::logic_error("half done");
        };
        EXPECT_THROW(half_done(), std::logic_error);
        EXPECT_TRUE(is_readable(region.persisted_descriptor()));
        EXPECT_THAT([&] { const auto section = region.section(); },
                    Fails("an exception ended a section"));
        EXPECT_THAT([&] { region.close(); }, Fails("persists nothing more"));
        EXPECT_THAT([&] { region.sync(); }, Fails("is closed"));
    }
    Region region = open();
    EXPECT_EQ(region.root<Numbers>().at[0], 0U);
}

TEST_P(Library, AThreadThatEndsInsideASectionFailsTheRegion) {
    Region region = open();
    alignas(Section) std::array<std::byte, sizeof(Section)> never_destroyed{};
    std::thread([&] { new (never_destroyed.data()) Section(region.section()); }).join();
    EXPECT_THAT([&] { region.sync(); }, Fails("a thread ended inside a section"));
}

TEST_P(Library, ManyThreadsShareSectionsAndSyncs) {
    Region region = open({.epoch = 1ms});
    auto& counts = region.root<pecos::map<int, int>>();
    std::mutex mutex;
    const auto work = [&](int thread) {
        for (int i = 1; i <= 600; ++i) {
            Epoch epoch = 0;
            {
                const auto section = region.section();
                const std::lock_guard lock(mutex);
                ++counts[i % 50];
                epoch = region.epoch();
            }
            if (i % 100 == thread) {
                EXPECT_GE(region.sync(), epoch);
            }
        }
    };
    {
        const std::array<std::jthread, 3> threads{std::jthread(work, 0), std::jthread(work, 1),
                                                  std::jthread(work, 2)};
    }
    region.close();
    region = open();
    const auto& kept = region.root<pecos::map<int, int>>();
    EXPECT_THAT(kept, ::testing::AllOf(::testing::SizeIs(50),
                                       ::testing::Each(::testing::Pair(::testing::_, 36))));
}

TEST_P(Library, ALockTakenOutsideASectionDelaysACutButCannotDeadlock) {
    Region region = open();
    std::mutex mutex;
    std::unique_lock held(mutex);
    std::promise<void> inside;
    auto blocked = std::async(std::launch::async, [&] {
        const auto section = region.section();
        inside.set_value();
        const std::lock_guard lock(mutex);
    });
    inside.get_future().wait();
    auto synced = std::async(std::launch::async, [&] { return region.sync(); });
    for (int i = 0; i < 10; ++i, std::this_thread::sleep_for(3ms))
        const auto section = region.section();
    held.unlock();
    EXPECT_GE(synced.get(), 1U);
}

TEST_P(Library, CallbacksDescriptorAndOutputWaitForTheirEpoch) {
    Region region = open();
    std::array<int, 2> ends{};
    ASSERT_EQ(::pipe(ends.data()), 0);
    const FileDescriptor outside(ends[0], "a pipe");
    OutputGate gate(region, FileDescriptor(ends[1], "a pipe").get());
    const int persisted = region.persisted_descriptor();
    std::promise<Epoch> called;
    {
        const auto section = region.section();
        gate.write("one ");
        region.when_persisted([&] { called.set_value(region.persisted_epoch()); });
    }
    gate.write("two");
    const Epoch epoch = region.epoch();
    EXPECT_FALSE(is_readable(outside.get(), 50) || is_readable(persisted));

    gate.flush();
    EXPECT_EQ(called.get_future().get(), epoch);
    EXPECT_TRUE(is_readable(persisted));
    std::array<char, 16> text{};
    EXPECT_EQ(std::string_view(text.data(), outside.read_some(text)), "one two");
}

}  // namespace
}  // namespace pecos::test
