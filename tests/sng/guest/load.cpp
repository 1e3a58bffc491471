// SPDX-License-Identifier: MIT
#include "tests/sng/guest/load.hpp"

#include <sched.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>
#include <array>
#include <atomic>
#include <cfenv>
#include <numeric>
#include <thread>

#include "region/device.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"
#include "tests/sng/steps.hpp"

namespace pecos::sng {
namespace {

using Rounds = std::atomic<std::uint64_t>;
using Words = std::span<std::uint64_t>;
constexpr std::size_t worker_count = 5;

struct Board {
    std::uint64_t boot;
    std::array<Rounds, worker_count> rounds;
    std::array<pid_t, worker_count> pids;
    std::atomic<std::uint64_t> synced_step;
    std::atomic<bool> broken;
};

Words map_words(std::size_t bytes, int flags = MAP_PRIVATE | MAP_ANONYMOUS, int fd = -1) {
    void* memory = ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE, flags, fd, 0);
    if (memory == MAP_FAILED)
        fail_errno("cannot map memory");
    return {static_cast<std::uint64_t*>(memory), bytes / sizeof(std::uint64_t)};
}

Board& open_board() {
    const auto file = FileDescriptor::open("/tmp/load-board", O_RDWR | O_CREAT);
    if (::ftruncate(file.get(), sizeof(Board)) != 0)
        fail_errno("cannot size the board");
    return *reinterpret_cast<Board*>(map_words(sizeof(Board), MAP_SHARED, file.get()).data());
}

void require(bool holds, const char* what) {
    if (!holds)
        fail(ErrorKind::failed, "{}", what);
}

void require_pattern(Words words, std::uint64_t first, const char* what) {
    for (const std::uint64_t word : words)
        require(word == first++, what);
}

/// Lives in floating-point registers, under a rounding mode that a reset would lose.
void compute(Board&, Rounds& rounds) {
    std::fesetround(FE_UPWARD);
    const auto series = [] {
        const volatile double start = 1;
        double sum = start;
        for (int i = 1; i < 20000; ++i)
            sum += start / i;
        return sum;
    };
    for (const double expected = series();; ++rounds)
        require(series() == expected, "a computation changed its result");
}

void churn_memory(Board&, Rounds& rounds) {
    std::array<Words, 32> blocks;
    for (;; ++rounds) {
        Words& block = blocks[rounds % blocks.size()];
        if (!block.empty()) {
            require_pattern(block, (rounds - blocks.size()) << 32, "memory changed");
            ::munmap(block.data(), block.size_bytes());
        }
        block = map_words(MiB);
        std::iota(block.begin(), block.end(), rounds << 32);
    }
}

void churn_disk(Board&, Rounds& rounds) {
    constexpr std::uint64_t blocks = 16;
    const auto disk = FileDescriptor::open("/dev/vda", O_RDWR | O_DIRECT);
    for (const Words block = map_words(64 * KiB);; ++rounds) {
        const std::uint64_t offset = rounds % blocks * block.size_bytes();
        if (rounds >= blocks) {
            disk.read_at(offset, std::as_writable_bytes(block));
            require_pattern(block, (rounds - blocks) << 32, "the disk lost a write");
        }
        std::iota(block.begin(), block.end(), rounds << 32);
        disk.write_at(offset, std::as_bytes(block));
    }
}

/// Sleeps on each core in turn, which takes that core's timer and IPIs.
void watch_clock(Board&, Rounds& rounds) {
    const long cpus = ::sysconf(_SC_NPROCESSORS_ONLN);
    for (auto last = std::chrono::steady_clock::now();; ++rounds) {
        for (long cpu = 0; cpu < cpus; ++cpu) {
            cpu_set_t only{};
            CPU_SET(cpu, &only);
            require(::sched_setaffinity(0, sizeof only, &only) == 0, "a CPU is gone");
            require(::usleep(1000) == 0, "a sleep was interrupted");
            const auto now = std::chrono::steady_clock::now();
            require(now > std::exchange(last, now), "the monotonic clock went back");
        }
    }
}

void write_steps(Board& board, Rounds& rounds) {
    region::Device device("steps");
    std::byte* bytes = device.map().data();
    const auto page = [&](std::uint64_t step) -> volatile StepPage& {
        return *reinterpret_cast<StepPage*>(bytes + step % step_pages * 4096);
    };
    std::uint64_t step = 0;
    for (; step < step_pages; ++step) {
        page(step).step = step;
        page(step).mark = step_mark(board.boot);
    }
    for (;; ++rounds) {
        if (rounds % 256 == 0) {
            device.sync();
            board.synced_step = step - 1;
        }
        for (int i = 0; i < 23; ++i, ++step) {
            require(page(step).step == step - step_pages, "the region changed");
            page(step).step = step;
        }
        ::usleep(200);
    }
}

}  // namespace

int run_load(std::uint64_t boot) {
    constexpr std::array<void (*)(Board&, Rounds&), worker_count> workers{
        compute, churn_memory, churn_disk, watch_clock, write_steps};
    Board& board = open_board();
    board.boot = boot;
    for (std::size_t i = 0; i < worker_count; ++i) {
        const pid_t child = ::fork();
        if (child == 0)
            workers[i](board, board.rounds[i]);
        board.pids[i] = child;
    }
    int status = 0;
    const pid_t ended = ::wait(&status);
    fmt::print(stderr, "worker {} ended with status {:#x}\n", ended, status);
    board.broken = true;
    return 1;
}

int report_load() {
    const Board& board = open_board();
    std::array<std::uint64_t, worker_count> before{};
    std::copy(board.rounds.begin(), board.rounds.end(), before.begin());
    // Two, so that one whole round has come after this call began.
    for (std::size_t i = 0; i < worker_count; ++i) {
        while (board.rounds[i] < before[i] + 2 && !board.broken)
            ::usleep(5000);
    }
    require(!board.broken, "a worker has ended");
    fmt::print("{}\n", board.synced_step.load());
    for (const pid_t pid : board.pids)
        fmt::print("{} ", pid);
    return 0;
}

}  // namespace pecos::sng
