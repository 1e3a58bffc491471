// SPDX-License-Identifier: MIT
// The control node, with the test in the daemon's place.
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <csignal>

#include "daemon/module.hpp"
#include "media/mapped_medium.hpp"
#include "pool/recovery.hpp"
#include "tests/vm/module/machine.hpp"

namespace pecos::test {
namespace {

using ControlNode = Machine;
using pool::Slot;

TEST_F(ControlNode, LendsOnlyMemoryThatCanStayPinned) {
    EXPECT_THAT(shell("pecosd").out, HasSubstr("another pecosd is running"));
    stop_daemon(SIGTERM);
    const daemon::Module module;
    const int fd = module.descriptor();
    std::uint32_t slot = 0;
    EXPECT_EQ(error_of(::ioctl(fd, PECOS_CTL_ATTACH, &slot)), ENODEV);
    EXPECT_EQ(error_of(::ioctl(fd, PECOS_CTL_LEND_POOL, 1)), EFAULT);

    const media::MappedMedium dax(FileDescriptor::open(dax_device, O_RDWR));
    const auto address = reinterpret_cast<std::uintptr_t>(dax.bytes().data());
    std::vector<std::byte> heap(4 * MiB);
    for (pecos_mapping mapping : {pecos_mapping{0, 2 * MiB},
                                  {address, 0},
                                  {address, page},
                                  {address + 2 * MiB, 2 * MiB},
                                  {address, dax.size() + 2 * MiB},
                                  {address, ~0ULL << 21},
                                  {~0ULL << 21, 2 * MiB},
                                  {reinterpret_cast<std::uintptr_t>(heap.data()), 2 * MiB}})
        EXPECT_EQ(error_of(::ioctl(fd, PECOS_CTL_LEND_POOL, &mapping)), EINVAL) << mapping.length;
    const media::MappedMedium read_only(FileDescriptor::open(dax_device, O_RDONLY));
    EXPECT_THAT([&] { module.lend_pool(read_only.bytes()); }, Fails("would not take the pool"));

    module.lend_pool(dax.bytes());
    EXPECT_THAT([&] { module.lend_pool(dax.bytes()); }, Fails("busy"));
    EXPECT_TRUE(module.release_pool());
}

TEST_F(ControlNode, BelievesOnlyWhatTheMediumBearsOut) {
    create_region("first", MiB);
    create_region("second", MiB);
    stop_daemon(SIGTERM);
    const daemon::Module module;
    media::MappedMedium dax(FileDescriptor::open(dax_device, O_RDWR));
    pool::Pool pool(dax, pool::Access::read_write);
    const pool::Region& first = pool.region("first");
    const pool::Region& second = pool.region("second");
    module.lend_pool(dax.bytes());
    module.attach(first.slot);

    EXPECT_THAT([&] { module.attach(first.slot); }, Fails("File exists"));
    EXPECT_THAT([&] { module.attach(Slot{5}); }, Fails("No such file"));
    EXPECT_THAT([&] { module.attach(Slot{1016}); }, Fails("Invalid argument"));
    for (const std::uint32_t chunk : {0U, 31U, ~0U})
        EXPECT_THAT([&] { module.supply(first.slot, pool::Chunk{chunk}); },
                    Fails("Invalid argument"));
    for (const std::uint32_t chunk : {first.home[0], second.home[0], raw(second.log[0]), 30U})
        EXPECT_THAT([&] { module.supply(first.slot, pool::Chunk{chunk}); },
                    Fails("needs cleaning"));
    while (module.reclaim(first.slot)) {
    }
    EXPECT_EQ(module.status(first.slot)->log_spare_chunks, 1U);

    // A log with something to undo.
    const pecos_place place = pool.place(second);
    pecos_log log{};
    pecos_log_chunk chunk{};
    pecos_log_init(&log, &place);
    const pecos_epochs epochs{};
    ASSERT_EQ(pecos_log_adopt(&log, &epochs, raw(second.log[0]), &chunk), 0);
    pecos_undo_entry entry{0, 0, 1, 64, 0, 0};
    ASSERT_EQ(pecos_log_append(&log, &entry, std::string(64, 'x').data()) | pecos_log_commit(&log),
              0);
    EXPECT_THAT([&] { module.attach(second.slot); }, Fails("needs cleaning"));
    recover(pool, second);

    dax.bytes()[pecos_epoch_record_offset(place.slot)] ^= std::byte{1};
    EXPECT_THAT([&] { module.attach(second.slot); }, Fails("needs cleaning"));
    dax.bytes()[pecos_epoch_record_offset(place.slot)] ^= std::byte{1};
    module.attach(second.slot);
    EXPECT_EQ(contents(region::Device("second"), 0, 1), "x");
}

TEST_F(ControlNode, ThePoolStaysLockedWhileTheModuleHasIt) {
    create_region("r", MiB);
    stop_daemon(SIGKILL);
    for (const char* command : {"recover", "check", "create --force"})
        EXPECT_THAT(shell(fmt::format("pecos pool {} {}", command, dax_device)).out,
                    HasSubstr("is in use"));
}

TEST_F(ControlNode, UnloadingLosesNothing) {
    create_region("r", MiB);
    stop_daemon(SIGKILL);
    {
        const region::Device device("r");
        device.file().write_all("kept");
        EXPECT_NE(shell("rmmod pecos").status, 0);
    }
    ASSERT_EQ(shell("rmmod pecos && test ! -e /dev/pecos/r && modprobe pecos").status, 0);
    start_daemon();
    EXPECT_EQ(contents(region::Device("r"), 0, 4), "kept");
}

}  // namespace
}  // namespace pecos::test
