// SPDX-License-Identifier: MIT
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <future>

#include "tests/vm/module/machine.hpp"

namespace pecos::test {
namespace {

using RegionFile = Machine;

TEST_F(RegionFile, ReadsWritesAndSeeksLikeAFileOfFixedSize) {
    create_region("r", 4 * MiB);
    region::Device device("r");
    const int fd = device.file().get();
    EXPECT_EQ(::lseek(fd, 0, SEEK_END), 4 << 20);
    EXPECT_EQ(error_of(::write(fd, "x", 1)), ENOSPC);
    EXPECT_EQ(error_of(::lseek(fd, 1, SEEK_END)), EINVAL);
    EXPECT_EQ(::pwrite(fd, "abcd", 4, (4 << 20) - 2), 2);

    ::lseek(fd, (2 << 20) - 3, SEEK_SET);
    device.file().write_all("across");
    EXPECT_EQ(::lseek(fd, 0, SEEK_CUR), (2 << 20) + 3);
    EXPECT_EQ(contents(device, 2 * MiB - 3, 6), "across");
    EXPECT_EQ(device.map()[2 * MiB], std::byte{'o'});
    EXPECT_EQ(device.file().read_to_end(4 * MiB).size(), 2 * MiB - 3);
}

TEST_F(RegionFile, ANewRegionNeverShowsOldData) {
    create_region("old", 20 * MiB);
    {
        region::Device device("old");
        fill_pages(device.map(), 20 * MiB / page, 's');
        device.sync();
        fill_pages(device.map(), 4 * MiB / page, 't');
    }
    ASSERT_EQ(shell("pecos region remove old").status, 0);
    create_region("new", 40 * MiB);
    region::Device device("new");
    const std::span<const std::uint64_t> words(
        reinterpret_cast<std::uint64_t*>(device.map().data()), 5 * MiB);
    EXPECT_EQ(std::count(words.begin(), words.end(), 0), words.size());
}

TEST_F(RegionFile, ACutWaitsForAWriteThatIsHalfDone) {
    create_region("r", MiB);
    region::Device device("r");

    // The buffer's second page stays missing until we supply it.
    auto* buffer = static_cast<char*>(
        ::mmap(nullptr, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    buffer[0] = 'a';
    const FileDescriptor faults(::syscall(SYS_userfaultfd, 0), "userfaultfd");
    uffdio_api api{UFFD_API, 0, 0};
    uffdio_register second{
        {reinterpret_cast<std::uintptr_t>(buffer + page), page}, UFFDIO_REGISTER_MODE_MISSING, 0};
    ASSERT_EQ(
        ::ioctl(faults.get(), UFFDIO_API, &api) | ::ioctl(faults.get(), UFFDIO_REGISTER, &second),
        0);

    auto written = std::async(std::launch::async,
                              [&] { return ::write(device.file().get(), buffer, 2 * page); });
    std::array<char, sizeof(uffd_msg)> message{};
    faults.read_some(message);
    EXPECT_EQ(contents(device, 0, 1), "a");
    auto cut = std::async(std::launch::async, [&] { return device.cut(); });
    EXPECT_EQ(cut.wait_for(300ms), std::future_status::timeout);
    EXPECT_EQ(served_pool().at("regions").at(0).at("executing_epoch"), 1)
        << "and the daemon still answers";

    uffdio_zeropage supply{second.range, 0, 0};
    ::ioctl(faults.get(), UFFDIO_ZEROPAGE, &supply);
    EXPECT_EQ(written.get(), 2 * page);
    EXPECT_EQ(raw(cut.get()), 1U);
}

TEST_F(RegionFile, NonsenseIsRefusedAndChangesNothing) {
    create_region("r", MiB);
    const region::Device device("r");
    const pecos_status before = device.status();
    const int fd = device.file().get();

    for (const unsigned long command : {PECOS_IOC_STATUS, PECOS_IOC_WAIT, PECOS_IOC_WATCH,
                                        PECOS_IOC_CUT, PECOS_IOC_SYNC, PECOS_IOC_SET_TIMING})
        EXPECT_EQ(error_of(::ioctl(fd, command, 1)), EFAULT) << command;
    for (pecos_timing timing : {pecos_timing{999'999, 0, 0},
                                {PECOS_MAX_EPOCH_NS + 1, 0, 0},
                                {~0ULL, 0, 0},
                                {1'000'000, 65, 0},
                                {1'000'000, 0, 1}})
        EXPECT_EQ(error_of(::ioctl(fd, PECOS_IOC_SET_TIMING, &timing)), EINVAL);
    std::uint64_t epoch = 2;
    EXPECT_EQ(error_of(::ioctl(fd, PECOS_IOC_WAIT, &epoch)), EINVAL);
    EXPECT_EQ(error_of(::ioctl(fd, PECOS_CTL_DETACH, &epoch)), ENOTTY);
    EXPECT_EQ(error_of(::pwrite(fd, "x", 1, INT64_MAX - 1)), ENOSPC);

    const pecos_status after = device.status();
    EXPECT_EQ(memcmp(&before, &after, sizeof before), 0);
}

TEST_F(RegionFile, AReaderCanChangeNothing) {
    create_region("r", MiB);
    const region::Device reader("r", O_RDONLY);
    const int fd = reader.file().get();
    pecos_timing timing{1'000'000, 0, 0};
    for (const unsigned long command : std::array<unsigned long, 4>{
             PECOS_IOC_CUT, PECOS_IOC_SYNC, PECOS_IOC_SET_TIMING, PECOS_IOC_OWN_CUTS})
        EXPECT_EQ(error_of(::ioctl(fd, command, &timing)), EBADF);

    void* mapping = ::mmap(nullptr, page, PROT_READ, MAP_SHARED, fd, 0);
    ASSERT_NE(mapping, MAP_FAILED);
    EXPECT_EQ(*static_cast<char*>(mapping), 0);
    EXPECT_EQ(error_of(::mprotect(mapping, page, PROT_WRITE)), EACCES);
    ::munmap(mapping, page);
}

TEST_F(RegionFile, SysfsAndTracepointsShowWhatHappens) {
    create_region("r", MiB);
    ASSERT_EQ(
        shell("cd /sys/kernel; mount -t tracefs - tracing; echo 1 >tracing/events/pecos/enable")
            .status,
        0);
    region::Device device("r");
    fill_pages(device.map(), 3, 1);
    device.sync();

    EXPECT_EQ(shell("cd /sys/class/pecos/r; cat pages_logged persisted_epoch cuts").out,
              "3\n1\n1\n");
    EXPECT_GT(std::stoull(read_file("/sys/class/pecos/r/pause_max_ns")), 0U);
    EXPECT_EQ(shell("echo 5 >/sys/class/pecos/r/acs_gap").status, 0);
    EXPECT_NE(shell("echo 4294967297 >/sys/class/pecos/r/acs_gap").status, 0);
    EXPECT_EQ(device.status().acs_gap, 5U);

    const std::string trace =
        shell("cd /sys/kernel/tracing; echo 0 >events/pecos/enable; cat trace").out;
    EXPECT_THAT(trace, HasSubstr("pecos_write_fault: region=r epoch=1 page=2"));
    EXPECT_THAT(trace, HasSubstr("pecos_cut: region=r epoch=1 pause_ns="));
    EXPECT_THAT(trace, HasSubstr("pecos_persist: region=r epoch=1 pages_flushed=3"));
}

}  // namespace
}  // namespace pecos::test
