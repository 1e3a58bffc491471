// SPDX-License-Identifier: MIT
// The measurements of the direct engine that run inside the guest. host.cpp makes the regions.
#include <sys/mman.h>
#include <unistd.h>
#include <map>
#include <thread>

#include "media/mapped_medium.hpp"
#include "pool/pool.hpp"
#include "region/device.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"
#include "tests/bench/statistics.hpp"

namespace pecos::bench {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
constexpr std::uint64_t page = PECOS_PAGE_SIZE;

/// Adds to random words of `memory`, whose size is a power of two. Returns updates per second.
[[gnu::noinline]] double update_randomly(std::span<std::byte> memory, Clock::duration duration) {
    auto* words = reinterpret_cast<volatile std::uint64_t*>(memory.data());
    const std::uint64_t mask = memory.size() / sizeof(std::uint64_t) - 1;
    constexpr int batch = 20000;
    std::uint64_t state = 1;
    std::uint64_t updates = 0;
    const auto start = Clock::now();
    for (; Clock::now() - start < duration; updates += batch) {
        for (int i = 0; i < batch; ++i) {
            state = state * 6364136223846793005 + 1442695040888963407;
            words[state >> 33 & mask] = words[state >> 33 & mask] + state;
        }
    }
    return updates / std::chrono::duration<double>(Clock::now() - start).count();
}

/// QEMU sizes its TLB only when that is flushed, by how full it is. Cuts flush it and the bare
/// mapping does not, so without this the bare runs would be left with one that is too small.
void fit_emulated_tlb(std::span<std::byte> memory) {
    constexpr std::size_t too_many_to_flush_singly = 64 * page;
    for (int doubling = 0; doubling < 8; ++doubling) {
        for (std::uint64_t at = 0; at < memory.size(); at += page)
            static_cast<void>(*reinterpret_cast<volatile char*>(&memory[at]));
        ::munmap(::mmap(nullptr, too_many_to_flush_singly, PROT_READ,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0),
                 too_many_to_flush_singly);
    }
}

double measure_rate(std::span<std::byte> memory, Clock::duration duration) {
    fit_emulated_tlb(memory);
    return update_randomly(memory, duration);
}

/// The region's own home, straight from the device. On other pages the rate differs by several
/// percent, with their places in the host's caches.
std::span<std::byte> bare_memory(media::MappedMedium& dax) {
    const pool::Pool pool(dax, pool::Access::read_only);
    const auto& home = pool.region("small").home;
    if (home.back() - home.front() + 1 != home.size())
        fail(ErrorKind::failed, "the region is not contiguous");
    return dax.bytes().subspan(home.front() * pool.chunk_size(), home.size() * pool.chunk_size());
}

void compare_with_bare(region::Device& device, std::span<std::byte> bare, std::uint64_t size,
                       std::chrono::milliseconds epoch, int pairs) {
    const auto duration = std::max<Clock::duration>(300ms, epoch) - 2ms;
    const auto memory = device.map().first(size);
    device.set_timing(epoch, 0);
    update_randomly(memory, 200ms);
    device.sync();

    const pecos_status before = device.status();
    std::vector<double> slowdowns;
    for (int pair = 0; pair < pairs; ++pair) {
        const double bare_rate = measure_rate(bare.first(size), duration);
        slowdowns.push_back(100 * (bare_rate / measure_rate(memory, duration) - 1));
        device.sync();
    }
    const pecos_status after = device.status();
    const double copies = after.pages_logged - before.pages_logged;
    fmt::print("{:>9} {:>8} {:>8.1f}% {:>8.1f}% .. {:.1f}% {:>14.3f} {:>8}\n", format_size(size),
               format_duration(epoch), median(slowdowns), percentile(slowdowns, 25),
               percentile(slowdowns, 75), copies / (after.cuts - before.cuts) * page / size,
               after.early_persists - before.early_persists);
}

void measure_slowdown() {
    media::MappedMedium dax(FileDescriptor::open("/dev/dax0.0", O_RDWR));
    const auto bare = bare_memory(dax);
    region::Device device("small");
    update_randomly(bare, 500ms);
    update_randomly(device.map(), 500ms);

    fmt::print(
        "Random 8-byte updates beside the bare DAX mapping, median of interleaved pairs\n"
        "write set    epoch  slowdown    quartiles   copies/page/epoch  early persists\n");
    compare_with_bare(device, bare, MiB, 100ms, 51);
    for (const auto epoch : {10ms, 100ms, 1000ms}) {
        for (const std::uint64_t size : {256 * KiB, MiB, 4 * MiB, 16 * MiB}) {
            if (epoch != 100ms || size != MiB)
                compare_with_bare(device, bare, size, epoch, epoch == 1000ms ? 3 : 5);
        }
    }

    device.set_timing(10ms, 0);
    const pecos_status before = device.status();
    std::this_thread::sleep_for(2s);
    fmt::print("Idle for 2 s, mapped: {} bytes logged, {} cuts\n",
               device.status().bytes_logged - before.bytes_logged,
               device.status().cuts - before.cuts);
}

/// Evenly over the whole region, and never two side by side.
void write_scattered(region::Device& device, std::uint64_t pages) {
    const std::span memory = device.map();
    for (std::uint64_t i = 0; i < pages; ++i)
        *reinterpret_cast<volatile char*>(&memory[memory.size() / pages * i]) = 1;
}

void measure_first_write() {
    region::Device device("small");
    device.set_timing(10s, 0);
    const auto cost = [&](char value) {
        std::vector<double> microseconds;
        for (int round = 0; round < 101; ++round) {
            const auto start = Clock::now();
            for (std::uint64_t at = 0; at < MiB; at += page)
                *reinterpret_cast<volatile char*>(&device.map()[at]) = value;
            microseconds.push_back(
                std::chrono::duration<double, std::micro>(Clock::now() - start).count() * page /
                MiB);
            device.sync();
        }
        return median(microseconds);
    };
    const double zeros = cost(0);
    fmt::print("A page's first write in an epoch: {:.1f} us, or {:.1f} us if it was all zeros\n\n",
               cost(1), zeros);
}

void measure_pause() {
    std::array<region::Device, 2> devices{region::Device("small"), region::Device("large")};
    for (region::Device& device : devices) {
        device.set_timing(10s, 0);
        for (std::uint64_t at = 0; at < device.map().size(); at += page)
            static_cast<void>(*reinterpret_cast<volatile char*>(&device.map()[at]));
    }
    fmt::print("\nCut pause with every page mapped, median of 101\n");
    for (const std::uint64_t pages : {16, 256, 1024}) {
        std::array<std::vector<double>, 2> pauses;
        for (int round = 0; round < 2 * 101; ++round) {
            write_scattered(devices[round % 2], pages);
            devices[round % 2].sync();
            pauses[round % 2].push_back(devices[round % 2].status().pause_last_ns / 1e3);
        }
        fmt::print("{:>5} scattered pages: {:.0f} us at 16 MiB, {:.0f} us at 160 MiB: {:.2f}x\n",
                   pages, median(pauses[0]), median(pauses[1]),
                   median(pauses[1]) / median(pauses[0]));
    }
}

void measure_log_bound() {
    region::Device device("endless");
    device.set_timing(1ms, 3);
    std::map<std::uint64_t, std::uint64_t> largest;
    for (pecos_status status = device.status(); status.executing_epoch <= 10000;
         status = device.status()) {
        update_randomly(device.map().first(64 * KiB), 2ms);
        auto& chunks = largest[(status.executing_epoch - 1) / 2000];
        chunks = std::max<std::uint64_t>(chunks, status.log_live_chunks + status.log_spare_chunks);
    }
    fmt::print("\n10,000 epochs of 1 ms at gap 3 logged {}. Largest log in each fifth:",
               format_size(device.status().bytes_logged));
    for (const auto& [fifth, chunks] : largest)
        fmt::print(" {}", format_size(chunks << PECOS_CHUNK_SHIFT));
    fmt::print("\n");
}

/// Leaves each region with the same number of pages to undo, and waits for the power cut.
[[noreturn]] void prepare_crash() {
    std::array<region::Device, 3> devices{region::Device("warm-up"), region::Device("small"),
                                          region::Device("large")};
    for (region::Device& device : devices) {
        device.own_cuts();
        write_scattered(device, 1024);
        device.sync();
        write_scattered(device, 1024);
    }
    fmt::print("ready for the cut\n");
    std::fflush(stdout);
    for (;;)
        ::pause();
}

}  // namespace
}  // namespace pecos::bench

int main(int argc, char** argv) {
    using namespace pecos::bench;
    return pecos::run_main("direct-bench-guest", [&] {
        const std::map<std::string, void (*)()> parts{{"fault", measure_first_write},
                                                      {"slowdown", measure_slowdown},
                                                      {"pause", measure_pause},
                                                      {"log", measure_log_bound},
                                                      {"crash", prepare_crash}};
        for (int i = 1; i < argc; ++i)
            parts.at(argv[i])();
        return 0;
    });
}
