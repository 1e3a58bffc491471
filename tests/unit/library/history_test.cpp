// SPDX-License-Identifier: MIT
#include "region/history.hpp"
#include "tests/unit/library/library.hpp"

namespace pecos::test {
namespace {

Epoch fill_and_sync(Region& region, std::uint64_t value) {
    {
        const auto section = region.section();
        region.root<Numbers>().at.fill(value);
    }
    return region.sync();
}

TEST_P(Library, RewindsToAnyKeptEpochEvenAfterACrash) {
    std::map<std::uint64_t, Epoch> epoch_of;
    {
        Region region = open({.epoch = 10s, .history = History{.epochs = 4}});
        for (std::uint64_t value = 1; value <= 8; ++value)
            epoch_of[value] = fill_and_sync(region, value);
        EXPECT_THAT(command({"history", "r", "--json"}).out,
                    HasSubstr(fmt::format("\"oldest_epoch\": {}", epoch_of[4])));
        EXPECT_THAT(command({"rewind", "r", std::to_string(epoch_of[6])}).err,
                    HasSubstr("is in use"));
    }
    EXPECT_THAT(command({"rewind", "r", std::to_string(epoch_of[3])}).err,
                HasSubstr("has no epoch"));
    for (const std::uint64_t value : {7, 5}) {
        ASSERT_EQ(command({"rewind", "r", std::to_string(epoch_of[value])}).status, 0);
        crash_after([&](Region& region) {
            const auto section = region.section();
            region.root<Numbers>().at.fill(99);
            ::raise(SIGKILL);
        });
        Region region = open();
        EXPECT_THAT(region.root<Numbers>().at, ::testing::Each(value));
    }
    EXPECT_THAT(command({"history", "r", "--keep", "0"}).out, HasSubstr("keeps 0 earlier epochs"));
    EXPECT_EQ(region::read_history(path, "r").epochs.size(), 1U);
}

TEST_P(Library, HistoryByAgeKeepsWhatWasLatestWithinIt) {
    Region region = open({.epoch = 10s, .history = History{.age = 1h}});
    const Epoch first = fill_and_sync(region, 1);
    const Epoch second = fill_and_sync(region, 2);
    EXPECT_LT(region::read_history(path, "r").oldest, first);
    region.close();

    std::this_thread::sleep_for(1100ms);
    region = open({.epoch = 10s, .history = History{.age = 1s}});
    fill_and_sync(region, 3);
    EXPECT_GE(region::read_history(path, "r").oldest, second);
}

TEST_P(Library, AnEpochCanBeReadWhileLaterOnesOverwriteIt) {
    constexpr std::size_t words = 17 * MiB / 8;
    Region region = open(by_hand, 18 * MiB);
    auto* numbers = static_cast<std::uint64_t*>(region.root("words", words * 8, 4096));
    const auto mark_pages = [&](std::uint64_t value) {
        {
            const auto section = region.section();
            for (std::size_t i = 0; i < words; i += 8 * 512)
                numbers[i] = value;
        }
        return region.sync();
    };
    const Epoch epoch = mark_pages(1001);
    const auto reader = region::EpochReader::open(path, "r", UINT64_MAX);
    EXPECT_EQ(reader->facts().epoch, epoch);

    std::uint64_t later = 1002;
    mark_pages(later);
    std::map<std::uint64_t, std::size_t> seen;
    region::read_epoch(*reader, [&](std::span<const std::byte> piece) {
        for (std::size_t at = 0; at < piece.size(); at += 4096)
            ++seen[*reinterpret_cast<const std::uint64_t*>(&piece[at])];
        mark_pages(++later);
    });
    EXPECT_EQ(seen[1001], words / (8 * 512));
    EXPECT_EQ(seen[1002] + seen[1003], 0U);
}

TEST_P(Library, AnExportOfARegionInUseImportsWhole) {
    const std::string file = folder.path("r.zst");
    {
        Region region = open({.epoch = 1ms});
        fill_and_sync(region, 1);
        const std::jthread writer([&](const std::stop_token& stop) {
            for (std::uint64_t value = 2; !stop.stop_requested();
                 ++value, std::this_thread::sleep_for(2ms))
                fill_and_sync(region, value);
        });
        const ProcessResult exported = command({"export", "r", file, "--progress"});
        ASSERT_EQ(exported.status, 0) << exported.err;
        EXPECT_THAT(exported.err, HasSubstr("100%"));
    }
    EXPECT_THAT(command({"export", "r", file}).err, HasSubstr("exists"));
    EXPECT_THAT(command({"import", "r", file}).err, HasSubstr("already has a region"));

    const std::string whole = read_file(file);
    std::string flipped = whole;
    flipped[whole.size() - 2] ^= 1;
    for (const auto& [bytes, cause] : std::vector<std::pair<std::string, std::string>>{
             {whole.substr(0, whole.size() - 1), "is truncated"},
             {flipped, "is damaged"},
             {"some text", "not a pecos export"}}) {
        EXPECT_THAT(command({"import", "other", folder.write("bad", bytes)}).err, HasSubstr(cause));
    }
    EXPECT_THAT(command({"list"}).out,
                ::testing::Not(::testing::AnyOf(HasSubstr("other"), HasSubstr("import"))));

    ASSERT_EQ(command({"import", "other", file}).status, 0);
    Pool pool = open_pool();
    Region copy = pool.open_region("other");
    const auto& numbers = copy.root<Numbers>().at;
    EXPECT_NE(numbers[0], 0U);
    EXPECT_THAT(numbers, ::testing::Each(numbers[0]));
    EXPECT_THAT([&] { pool.open_region("r"); }, Fails("imported copy"));
}

}  // namespace
}  // namespace pecos::test
