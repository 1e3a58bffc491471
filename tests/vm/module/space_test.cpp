// SPDX-License-Identifier: MIT
#include <unistd.h>
#include <csignal>
#include <pecos/pecos.hpp>

#include "tests/vm/module/machine.hpp"

namespace pecos::test {
namespace {

class LogSpace : public Machine {
protected:
    static constexpr std::size_t pages = 4096;

    /// No page is all zeros, so each costs a whole page of log. The log has two chunks or three.
    static void create_written_region(const std::string& settings = "") {
        create_region("r", pages * page);
        {
            region::Device device("r");
            fill_pages(device.map(), pages, 'a');
        }
        stop_daemon(SIGTERM);
        start_daemon(settings);
    }

    static int overwrite_in_one_call() {
        return error_of(::write(region::Device("r").file().get(),
                                std::string(pages * page, 'b').data(), pages * page));
    }
};

TEST_F(LogSpace, GrowsOnDemandAndShrinksWhenIdle) {
    create_written_region();
    EXPECT_EQ(overwrite_in_one_call(), 0);
    const auto log_bytes = [] {
        return served_pool().at("regions").at(0).at("log_bytes").get<std::uint64_t>();
    };
    EXPECT_GT(log_bytes(), pages * page);
    EXPECT_TRUE(eventually([&] { return log_bytes() < pages * page / 2; }));
}

TEST_F(LogSpace, WithNoDaemonAWriterGoesOnByPersistingEarly) {
    create_written_region();
    region::Device device("r");
    stop_daemon(SIGKILL);
    fill_pages(device.map(), pages, 'b');
    EXPECT_GT(device.status().early_persists, 0U);
    EXPECT_EQ(device.status().pages_logged, pages);
}

TEST_F(LogSpace, WithNoDaemonALargeWriteWaitsKillablyAndTouchesNothing) {
    create_written_region();
    const region::Device reader("r", O_RDONLY);
    stop_daemon(SIGKILL);
    const auto is_waiting = [&] { return reader.status().log_wanted_chunks != 0; };
    {
        Child writer(overwrite_in_one_call);
        ASSERT_TRUE(eventually(is_waiting));
        EXPECT_EQ(writer.kill(), 128 + SIGKILL);
        EXPECT_EQ(contents(reader, 0, 1), "a");
    }
    Child writer(overwrite_in_one_call);
    ASSERT_TRUE(eventually(is_waiting));
    start_daemon();
    EXPECT_EQ(writer.wait(), 0);
    EXPECT_EQ(contents(reader, pages * page - 1, 1), "b");
}

TEST_F(LogSpace, AnEpochTooLargeForTheLogFailsAndLosesNothingPersisted) {
    create_written_region("[regions]\nlog_limit = '4M'");
    EXPECT_EQ(overwrite_in_one_call(), ENOSPC);
    EXPECT_THAT(read_file("/tmp/pecosd.log"), HasSubstr("regions.log_limit is less"));

    const auto overwrite_in_one_epoch = [] {
        region::Device device("r");
        device.own_cuts();
        fill_pages(device.map(), pages, 'b');
        return 0;
    };
    EXPECT_EQ(Child(overwrite_in_one_epoch).wait(), 128 + SIGBUS);

    const region::Device reader("r", O_RDONLY);
    stop_daemon(SIGKILL);
    Child stuck(overwrite_in_one_epoch);
    ASSERT_TRUE(eventually([&] { return reader.status().log_wanted_chunks != 0; }));
    EXPECT_EQ(stuck.kill(), 128 + SIGKILL);
    for (std::size_t i = 0; i < pages; i += 37)
        ASSERT_EQ(contents(reader, i * page, 1), "a") << i;
}

TEST_F(LogSpace, TheLibraryTurnsSuchAnEpochIntoAnError) {
    stop_daemon(SIGTERM);
    start_daemon("[regions]\nlog_limit = '4M'");
    const auto fill = [](Region& region, std::size_t per_section, char value) {
        const std::span memory(static_cast<std::byte*>(region.root("pages", 2048 * page, page)),
                               2048 * page);
        for (std::size_t first = 0; first < 2048; first += per_section, region.sync()) {
            const auto section = region.section();
            fill_pages(memory.subspan(first * page), per_section, value);
        }
        return memory;
    };
    {
        Region region = Pool::open(dax_device).region("r", 9 * MiB);
        fill(region, 256, 'a');
        EXPECT_THAT([&] { fill(region, 2048, 'b'); }, Fails("no room to log an epoch"));
    }
    const region::Device reader("r", O_RDONLY);
    EXPECT_EQ(contents(reader, 2 * page, 1) + contents(reader, 2048 * page, 1), "aa");
}

TEST_F(LogSpace, HistoryGivesWayToAWriterWithOrWithoutTheDaemon) {
    create_written_region("[regions]\nlog_limit = '6M'");
    ASSERT_EQ(shell("pecos region history r --keep 1000").status, 0);
    region::Device device("r");
    const pool::Epoch pinned = device.pin(pool::Epoch{0});
    for (const bool with_daemon : {true, false}) {
        const std::uint64_t oldest = device.status().oldest_epoch;
        for (char value = 1; value <= 10; ++value, device.sync())
            fill_pages(device.map(), 300, value);
        EXPECT_GT(device.status().oldest_epoch, std::max(oldest, raw(pinned)));
        EXPECT_LT(device.status().oldest_epoch, device.status().persisted_epoch);
        if (with_daemon)
            stop_daemon(SIGKILL);
    }
    pecos_read_entry entry{};
    EXPECT_EQ(device.next_entry(entry), ESTALE);
}

}  // namespace
}  // namespace pecos::test
