// SPDX-License-Identifier: MIT
// Every way we know in which a write might get past the log.
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>
#include <atomic>
#include <csignal>

#include "tests/vm/module/machine.hpp"

namespace pecos::test {
namespace {

class Mappings : public Machine {
protected:
    static constexpr std::size_t pages = 8;
    static constexpr std::size_t length = pages * page;

    void SetUp() override {
        Machine::SetUp();
        create_region("r", MiB);
        device.emplace("r");
    }
    void TearDown() override {
        device.reset();
        Machine::TearDown();
    }

    std::uint64_t logged_by(const std::function<void()>& writing) {
        const std::uint64_t before = device->status().pages_logged;
        writing();
        return device->status().pages_logged - before;
    }
    std::uint64_t logged_by_filling(std::span<std::byte> memory) {
        return logged_by([&] { fill_pages(memory, pages, 7); });
    }
    std::span<std::byte> map_again(std::size_t size = length, int flags = MAP_SHARED) {
        return {static_cast<std::byte*>(
                    ::mmap(nullptr, size, PROT_READ | PROT_WRITE, flags, device->file().get(), 0)),
                size};
    }

    std::optional<region::Device> device;
};

TEST_F(Mappings, MprotectDoesNotRestoreWritePermission) {
    fill_pages(device->map(), pages, 1);
    device->cut();
    ASSERT_EQ(::mprotect(device->map().data(), length, PROT_READ), 0);
    ASSERT_EQ(::mprotect(device->map().data(), length, PROT_READ | PROT_WRITE), 0);
    EXPECT_EQ(logged_by_filling(device->map()), pages);

    ASSERT_EQ(::mprotect(device->map().data(), length, PROT_NONE), 0);
    device->cut();
    ASSERT_EQ(::mprotect(device->map().data(), length, PROT_READ | PROT_WRITE), 0);
    EXPECT_EQ(logged_by_filling(device->map()), pages);
}

TEST_F(Mappings, ACutReachesEveryMappingAndProcess) {
    const auto second = map_again();
    fill_pages(device->map(), pages, 1);
    fill_pages(second, pages, 1);
    void* elsewhere = ::mmap(nullptr, length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const std::span moved(
        static_cast<std::byte*>(
            ::mremap(second.data(), length, length, MREMAP_MAYMOVE | MREMAP_FIXED, elsewhere)),
        length);

    Child child([&] {
        eventually([&] { return device->status().executing_epoch == 2; });
        return static_cast<int>(logged_by_filling(device->map()));
    });
    device->cut();
    EXPECT_EQ(child.wait(), pages);
    device->cut();
    EXPECT_EQ(logged_by_filling(moved), pages);
    ::munmap(moved.data(), length);
}

// If a cut could slip between logging a page and making it writable, the page would stay writable
// under an old tag, and the count below would fall short.
TEST_F(Mappings, NoCutSlipsIntoAFault) {
    const auto memory = device->map();
    for (int round = 0; round < 60; ++round) {
        {
            const auto hammer = [&](const std::stop_token& stop) {
                while (!stop.stop_requested())
                    fill_pages(memory, pages, 1);
            };
            const std::jthread one(hammer);
            const std::jthread another(hammer);
            for (int cut = 0; cut < 20; ++cut)
                device->cut();
        }
        device->cut();
        ASSERT_EQ(logged_by_filling(memory), pages) << "round " << round;
    }
}

TEST_F(Mappings, TheKernelsOwnWritesAreLoggedOrRefused) {
    const auto memory = device->map();
    const auto zeros = FileDescriptor::open("/dev/zero", O_RDONLY);
    fill_pages(memory, pages, 1);
    device->cut();
    EXPECT_EQ(logged_by([&] { zeros.read_at(0, memory.first(length)); }), pages);

    // These pin pages, as direct I/O does.
    char byte = 9;
    const iovec from{&byte, 1};
    const iovec to{memory.data(), 1};
    EXPECT_EQ(error_of(::process_vm_writev(::getpid(), &from, 1, &to, 1, 0)), EFAULT);
    const auto own_memory = FileDescriptor::open("/proc/self/mem", O_RDWR);
    EXPECT_EQ(
        error_of(::pwrite(own_memory.get(), &byte, 1, reinterpret_cast<off_t>(memory.data()))),
        EIO);
    EXPECT_EQ(memory[0], std::byte{});
}

TEST_F(Mappings, PrivateOnesAreRefusedAndTheEndIsGuarded) {
    EXPECT_EQ(static_cast<void*>(map_again(page, MAP_PRIVATE).data()), MAP_FAILED);
    Child child([&] {
        fill_pages(map_again(2 * MiB).subspan(MiB), 1, 1);
        return 0;
    });
    EXPECT_EQ(child.wait(), 128 + SIGBUS);
}

}  // namespace
}  // namespace pecos::test
