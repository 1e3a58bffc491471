// SPDX-License-Identifier: MIT
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>
#include <csignal>

#include "tests/vm/module/machine.hpp"

namespace pecos::test {
namespace {

using Epochs = Machine;

TEST_F(Epochs, APageIsLoggedOncePerEpoch) {
    create_region("r", MiB);
    region::Device device("r");
    for (std::uint64_t epoch = 1; epoch <= 3; ++epoch) {
        fill_pages(device.map(), 10, 1);
        fill_pages(device.map(), 10, 2);
        device.file().write_at(100, std::vector<std::byte>(2 * page, std::byte{3}));
        EXPECT_EQ(raw(device.cut()), epoch);
        EXPECT_EQ(device.status().pages_logged, 10 * epoch);
    }
}

TEST_F(Epochs, TheScanTrailsByTheGapAndSkipsRetaggedPages) {
    create_region("r", MiB, 3);
    region::Device device("r");
    fill_pages(device.map(), 8, 1);
    for (int epoch = 1; epoch <= 3; ++epoch) {
        device.cut();
        fill_pages(device.map(), 5, 2);
    }
    std::this_thread::sleep_for(100ms);
    EXPECT_EQ(device.status().persisted_epoch, 0U);
    EXPECT_EQ(device.status().pages_flushed, 0U);

    device.cut();
    device.wait(pool::Epoch{1});
    EXPECT_EQ(device.status().persisted_epoch, 1U);
    EXPECT_EQ(device.status().pages_flushed, 3U);
}

TEST_F(Epochs, FsyncMsyncAndSynchronousWritesPersistAtOnce) {
    create_region("r", MiB, 8);
    region::Device device("r");
    fill_pages(device.map(), 1, 1);
    EXPECT_EQ(::fsync(device.file().get()), 0);
    EXPECT_EQ(device.status().persisted_epoch, 1U);
    fill_pages(device.map(), 1, 2);
    EXPECT_EQ(::msync(device.map().data(), page, MS_SYNC), 0);
    EXPECT_EQ(device.status().persisted_epoch, 2U);
    const region::Device synchronous("r", O_WRONLY | O_DSYNC);
    synchronous.file().write_all("x");
    EXPECT_EQ(device.status().persisted_epoch, 3U);
    EXPECT_EQ(raw(device.sync()), 3U) << "with nothing written, there is nothing to cut";
}

TEST_F(Epochs, TheTimerPersistsTheLastWriteAndThenRests) {
    create_region("r", MiB);
    region::Device device("r");
    device.set_timing(1ms, 3);
    fill_pages(device.map(), 1, 1);
    device.wait(pool::Epoch{device.status().written_epoch});

    const pecos_status before = device.status();
    std::this_thread::sleep_for(100ms);
    EXPECT_EQ(device.status().cuts, before.cuts);
    EXPECT_EQ(device.status().bytes_logged, before.bytes_logged);

    device.wait(pool::Epoch{before.executing_epoch});
    EXPECT_EQ(device.status().persisted_epoch, before.executing_epoch) << "an empty epoch ends too";
}

TEST_F(Epochs, PollTellsWhenAnEpochIsPersisted) {
    create_region("r", MiB);
    region::Device device("r");
    fill_pages(device.map(), 1, 1);
    device.watch(pool::Epoch{1});
    pollfd watched{device.file().get(), POLLPRI, 0};
    EXPECT_EQ(::poll(&watched, 1, 50), 0);
    device.cut();
    EXPECT_EQ(::poll(&watched, 1, 60'000), 1);
    EXPECT_EQ(device.status().persisted_epoch, 1U);
}

TEST_F(Epochs, AnOwnerOfTheCutsLosesWhatItHasNotCut) {
    create_region("r", 8 * MiB, 3);
    Child owner([] {
        region::Device device("r");
        device.own_cuts();
        device.set_timing(1ms, 3);
        fill_pages(device.map(), 600, 'a');
        device.cut();
        fill_pages(device.map(), 1200, 'b');
        std::this_thread::sleep_for(50ms);
        return ::raise(SIGKILL);
    });
    ASSERT_EQ(owner.wait(), 128 + SIGKILL);

    region::Device device("r");
    for (std::size_t i = 0; i < 1200; ++i)
        ASSERT_EQ(device.map()[i * page], i < 600 ? std::byte{'a'} : std::byte{}) << i;
}

TEST_F(Epochs, AnOwnerOfTheCutsIsTheOnlyWriter) {
    create_region("r", MiB);
    region::Device device("r");
    {
        const region::Device other("r");
        EXPECT_THAT([&] { device.own_cuts(); }, Fails("busy"));
    }
    device.own_cuts();
    EXPECT_THAT([] { region::Device("r"); }, Fails("busy"));

    fill_pages(device.map(), 1, 1);
    const std::uint64_t executing = device.status().executing_epoch;
    const region::Device reader("r", O_RDONLY);
    EXPECT_EQ(::fsync(reader.file().get()), 0);
    EXPECT_EQ(device.status().executing_epoch, executing);
}

}  // namespace
}  // namespace pecos::test
