// SPDX-License-Identifier: MIT
#include <mutex>
#include <pecos/pecos.hpp>

#include "pool/epoch_writer.hpp"
#include "pool/pool_file.hpp"
#include "support/fail.hpp"
#include "support/scratch_folder.hpp"
#include "support/units.hpp"
#include "tests/bench/statistics.hpp"
#include "tests/bench/structures/parts.hpp"

namespace pecos::bench {
namespace {

template <typename Body>
double nanoseconds_each(const Body& body) {
    constexpr int count = 5'000'000;
    const auto start = std::chrono::steady_clock::now();
    for (int i = 0; i < count; ++i)
        body();
    return seconds_since(start) * 1e9 / count;
}

/// Leaves the pool as a kill between writing an epoch out and committing it would.
void leave_epoch_uncommitted(const std::string& path) {
    constexpr std::uint64_t pages = 2048;
    pool::PoolFile pool(path, pool::Access::read_write);
    const std::vector<std::byte> changed(PECOS_PAGE_SIZE, std::byte{1});
    std::vector<pool::EpochWriter::Page> written;
    for (std::uint64_t i = 1; i < pages; ++i)
        written.push_back({GiB / pages * i, changed.data()});
    pool::EpochWriter writer(*pool, pool->region("r").slot);
    writer.write(written, 0);
}

}  // namespace

void compare_section_with_mutex() {
    const ScratchFolder folder("/dev/shm");
    // Its thread makes this a multi-threaded process, in which glibc's mutex uses atomic
    // instructions.
    Region region = Pool::open_or_create(folder.path("pool"), 8 * MiB).region("r", MiB);
    std::mutex mutex;
    std::vector<double> sections;
    std::vector<double> locks;
    for (int round = 0; round < 9; ++round) {
        sections.push_back(nanoseconds_each([&] { const auto section = region.section(); }));
        locks.push_back(nanoseconds_each([&] { const std::lock_guard lock(mutex); }));
    }
    fmt::print("\nAn empty section: {:.1f} ns. An uncontended mutex: {:.1f} ns. Ratio {:.2f}\n",
               median(sections), median(locks), median(sections) / median(locks));
}

void compare_reopening() {
    const ScratchFolder folder("/dev/shm");
    const std::array<std::uint64_t, 2> sizes{GiB, 10 * GiB};
    std::array<std::vector<double>, 2> milliseconds;
    for (const std::uint64_t size : sizes)
        Pool::open_or_create(folder.path(std::to_string(size)), size + 32 * MiB)
            .region("r", size)
            .close();

    for (int round = 0; round < 2 * 15; ++round) {
        const std::string path = folder.path(std::to_string(sizes[round % 2]));
        leave_epoch_uncommitted(path);
        const auto start = std::chrono::steady_clock::now();
        const Region region = Pool::open(path).open_region("r");
        milliseconds[round % 2].push_back(seconds_since(start) * 1e3);
    }
    fmt::print(
        "\nReopening with 8 MiB to undo, median of 15: {:.1f} ms at 1 GiB, {:.1f} ms at 10 GiB. "
        "Ratio {:.2f}\n",
        median(milliseconds[0]), median(milliseconds[1]),
        median(milliseconds[1]) / median(milliseconds[0]));
}

}  // namespace pecos::bench
