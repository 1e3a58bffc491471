// SPDX-License-Identifier: MIT
//
// What the library's few flushes are for. The power cuts here lose all that is not certain.
#include <thread>

#include "lazy/checksum.hpp"
#include "lazy/workspace.hpp"
#include "media/model/model_medium.hpp"
#include "support/zeros.hpp"
#include "tests/crash/lazy/unflushed.hpp"
#include "tests/support/testing.hpp"

namespace pecos::lazy {
namespace {

class Progress : public ::testing::Test {
protected:
    static constexpr std::uint64_t rows = 100;
    static constexpr std::size_t row_size = 32;

    struct Loop {
        std::shared_ptr<Memory> memory;
        Workspace workspace;

        [[nodiscard]] std::span<int> row(std::uint64_t key) const {
            return workspace.data<int>().subspan(key * row_size, row_size);
        }

        [[nodiscard]] std::uint64_t rows_done() const {
            std::uint64_t count = 0;
            for (std::uint64_t key = 0; key < rows; ++key)
                count += workspace.done(key, row(key));
            return count;
        }

        /// Computes the first `count` rows that are not done.
        void compute(std::uint64_t count, bool adds_copies = false) {
            for (std::uint64_t key = 0; key < rows && count > 0; ++key) {
                if (workspace.done(key, row(key)))
                    continue;
                Block block = workspace.begin(key);
                for (int& result : row(key)) {
                    const int copy = result = static_cast<int>(key) + 1;
                    block.add(adds_copies ? copy : result);
                }
                memory->stored(std::as_bytes(row(key)));
                block.end();
                --count;
            }
        }
    };

    Loop start(media::Medium& on) const {
        const bool resumed = resume_or_format(on, options);
        auto memory = std::make_shared<MirroredMemory>(on);
        return {memory, detail::State::attach(memory, options, resumed)};
    }

    Loop restart() {
        medium.power_cut(medium.crash_image(0, 0));
        return start(medium);
    }

    /// Starts a finished run over with another key, and counts the crash images that are neither
    /// the old run whole nor an empty new one.
    std::uint64_t mixtures_while_starting_over(media::Medium& through) {
        Options over = options;
        over.start_over = true;
        resume_or_format(medium, over);
        Loop earlier = start(medium);
        earlier.compute(rows);
        earlier.workspace.clean();
        const std::uint64_t untouched = medium.hash();
        over.key = options.key += " changed";

        std::uint64_t mixtures = 0;
        const auto check = [&](const media::CrashImage& image) {
            media::ModelMedium restarted(image);
            try {
                mixtures += !is_zero(start(restarted).memory->bytes().subspan(Layout::results));
            } catch (const Error&) {
                mixtures += image.hash() != untouched;
            }
        };
        medium.on_fence([&, seed = test::seed()] { medium.visit_crash_images(seed, 200, check); });
        resume_or_format(through, over);
        medium.on_fence({});
        return mixtures;
    }

    Options options{.bytes = rows * row_size * sizeof(int), .blocks = rows, .key = "input"};
    media::ModelMedium medium{{.size = Layout(options).size}};
    Unflushed unflushed{medium};
};

TEST_F(Progress, AFirstRunNeitherFlushesNorFences) {
    Loop loop = start(medium);
    const media::ModelCounters before = medium.counters();
    loop.compute(rows);
    EXPECT_EQ(medium.counters().flushes, before.flushes);
    EXPECT_EQ(medium.counters().fences, before.fences);
    EXPECT_EQ(restart().rows_done(), 0);
}

TEST_F(Progress, CrashesInQuickSuccessionKeepEachRecoveredBlock) {
    start(medium);
    start(unflushed).compute(3);
    EXPECT_EQ(restart().rows_done(), 0) << "the control, with no flushes";
    for (std::uint64_t done = 3; done < rows; done += 3) {
        restart().compute(3, done % 2 == 0);
        ASSERT_EQ(restart().rows_done(), done);
    }
}

TEST_F(Progress, EveryBlockFoundWrongIsEagerAndTheRestIsLazyAgain) {
    start(medium).compute(40);
    medium.flush(Layout(options).table, Layout::page);
    medium.fence();
    Loop loop = restart();
    ASSERT_EQ(loop.rows_done(), 0);
    const std::uint64_t fences = medium.counters().fences;
    loop.compute(rows);
    EXPECT_EQ(medium.counters().fences - fences, 40 + 16);
    EXPECT_EQ(restart().rows_done(), 40 + 16);
}

TEST_F(Progress, CleaningByCountBoundsWhatIsLost) {
    options.clean_every_blocks = 10;
    for (std::uint64_t ended = 0; ended <= rows; ended += 7) {
        options.start_over = true;
        restart().compute(ended);
        options.start_over = false;
        EXPECT_EQ(restart().rows_done(), ended / 10 * 10);
    }
}

TEST_F(Progress, CleaningByTimeBoundsWhatIsLost) {
    options.clean_period = std::chrono::hours(1);
    start(medium).compute(5);
    EXPECT_EQ(restart().rows_done(), 0);

    options.clean_period = std::chrono::milliseconds(5);
    options.start_over = true;
    Loop loop = restart();
    loop.compute(5);
    std::this_thread::sleep_for(2 * options.clean_period);
    loop.compute(1);
    options.start_over = false;
    EXPECT_EQ(restart().rows_done(), 6);
}

TEST_F(Progress, AFailedSyncOrABadBlockIsAnError) {
    Loop loop = start(medium);
    medium.fail_fence(1);
    EXPECT_THAT([&] { loop.workspace.clean(); }, test::Fails("cannot sync"));
    medium.set_health({.bad_blocks = {{8192, 512}}, .unsafe_shutdowns = {}});
    EXPECT_THAT([&] { restart(); }, test::Fails("bad block at byte 8192"));
}

TEST_F(Progress, ACrashWhileStartingOverLeavesTheOldRunWholeOrNothingOfIt) {
    EXPECT_EQ(mixtures_while_starting_over(medium), 0);
    EXPECT_GT(mixtures_while_starting_over(unflushed), 0) << "the control";
}

}  // namespace
}  // namespace pecos::lazy
