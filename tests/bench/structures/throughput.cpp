// SPDX-License-Identifier: MIT
#include <cmath>
#include <ctime>

#include "support/scratch_folder.hpp"
#include "tests/bench/statistics.hpp"
#include "tests/bench/structures/memories.hpp"
#include "tests/bench/structures/parts.hpp"
#include "tests/bench/structures/trees.hpp"

namespace pecos::bench {
namespace {

using std::chrono::steady_clock;

template <template <typename> class Structure, typename Memory>
class Runner {
public:
    Runner(const std::string& path, std::uint64_t size)
        : memory(path, size), keys_(size / Structure<Memory>::bytes_per_key) {
        memory.atomically([&] { structure_.emplace(memory, keys_); });
        for (std::uint64_t key = 0; key < keys_; ++key)
            memory.atomically([&] { structure_->load(key); });
        memory.finish_loading();
        memory.settle();
    }

    void operate(unsigned count, bool sync_each) {
        for (unsigned i = 0; i < count; ++i) {
            const std::uint64_t key = reduce(scramble(scramble(++operations_)), keys_);
            memory.atomically([&] { structure_->apply(key); });
            if (sync_each)
                memory.settle();
        }
    }

    /// Operations per second, once cuts have been falling for a while.
    template <typename Watch>
    double rate(double seconds, bool sync_each, const Watch& watch) {
        const unsigned batch = sync_each ? 10 : 2000;
        for (const auto start = steady_clock::now(); seconds_since(start) < seconds / 4;)
            operate(batch, sync_each);
        const std::uint64_t before = operations_;
        const auto start = steady_clock::now();
        for (; seconds_since(start) < seconds; watch())
            operate(batch, sync_each);
        const double rate = (operations_ - before) / seconds_since(start);
        // So that its writing out does not slow the next runner.
        memory.settle();
        return rate;
    }

    [[nodiscard]] std::uint64_t digest() const { return structure_->digest(); }

    Memory memory;

private:
    std::uint64_t keys_;
    std::uint64_t operations_ = 0;
    std::optional<Structure<Memory>> structure_;
};

struct Totals {
    double log_of_dram_shares = 0;
    std::vector<double> pauses_ms;
};

template <template <typename> class Structure>
void compare_memories(std::uint64_t size, bool sync_each, Totals& totals) {
    const ScratchFolder folder("/dev/shm");
    Runner<Structure, InDram> dram("", size);
    Runner<Structure, InPecos> pecos(folder.path("pecos"), size);
    Runner<Structure, InPmemobj> pmemobj(folder.path("pmemobj"), size);
    dram.operate(20000, false);
    pecos.operate(20000, false);
    pmemobj.operate(20000, false);
    if (pecos.digest() != dram.digest() || pmemobj.digest() != dram.digest())
        fail(ErrorKind::failed, "the three copies of {} differ", Structure<InDram>::name);
    pecos.memory.settle();

    const double seconds = sync_each ? 0.2 : size >= GiB ? 4 : 0.8;
    const int rounds = size >= GiB ? 1 : 3;
    std::array<std::vector<double>, 3> rates;
    std::vector<double> pauses;
    for (int round = 0; round < rounds; ++round) {
        rates[0].push_back(dram.rate(seconds, sync_each, [] {}));
        // While the others ran, its pages went cold and were given back.
        for (const auto start = steady_clock::now();
             round < 2 && !sync_each && seconds_since(start) < 6.0 * size / GiB;)
            pecos.operate(2000, false);
        std::optional<std::uint64_t> cuts;
        rates[1].push_back(pecos.rate(seconds, sync_each, [&] {
            const Statistics now = pecos.memory.region.statistics();
            if (std::exchange(cuts, now.cuts).value_or(now.cuts) != now.cuts)
                pauses.push_back(now.last_pause.count() / 1e6);
        }));
        rates[2].push_back(pmemobj.rate(seconds, sync_each, [] {}));
    }

    const double ours = median(rates[1]);
    fmt::print("{:<10} {:>8} {:>8.3f} {:>8.3f} {:>10.3f} {:>7.1f}% {:>11.2f}x {:>10}\n",
               Structure<InDram>::name,
               format_size(pecos.memory.region.statistics().heap_in_use / MiB * MiB),
               median(rates[0]) / 1e6, ours / 1e6, median(rates[2]) / 1e6,
               100 * ours / median(rates[0]), ours / median(rates[2]),
               sync_each ? "-" : fmt::format("{:.0f} ms", 1e3 * seconds * rounds / pauses.size()));
    std::fflush(stdout);
    totals.log_of_dram_shares += std::log(ours / median(rates[0]));
    totals.pauses_ms.insert(totals.pauses_ms.end(), pauses.begin(), pauses.end());
}

/// Returns the shares of DRAM's speed without checksums and with them.
template <template <typename> class Structure>
std::array<double, 2> compare_checked(std::uint64_t size) {
    const ScratchFolder folder("/dev/shm");
    Runner<Structure, InDram> dram("", size);
    Runner<Structure, InPecosUnchecked> without(folder.path("without"), size);
    Runner<Structure, InPecos> with(folder.path("with"), size);

    std::array<std::vector<double>, 2> shares;
    std::vector<double> cpu_ratios;
    for (int round = 0; round < 9; ++round) {
        constexpr double seconds = 0.5;
        const double plain = dram.rate(seconds / 2, false, [] {});
        std::array<double, 2> cpu_per_operation{};
        for (const bool checked : {round % 2 == 0, round % 2 != 0}) {
            const std::clock_t start = std::clock();
            const double rate =
                checked ? with.rate(seconds, false, [] {}) : without.rate(seconds, false, [] {});
            cpu_per_operation[checked] = (std::clock() - start) / rate;
            shares[checked].push_back(rate / plain);
        }
        cpu_ratios.push_back(cpu_per_operation[1] / cpu_per_operation[0]);
    }
    fmt::print("{:<10} {:>7.1f}% {:>7.1f}% {:>9.3f}x\n", Structure<InDram>::name,
               100 * median(shares[0]), 100 * median(shares[1]), median(cpu_ratios));
    std::fflush(stdout);
    return {median(shares[0]), median(shares[1])};
}

}  // namespace

void compare_checksums(std::uint64_t size) {
    fmt::print(
        "\n{}, of DRAM's speed, and the CPU time of an operation with checksums to that without\n"
        "workload    without     with   CPU time\n",
        format_size(size));
    std::array<double, 2> products{1, 1};
    for (const auto compare :
         {compare_checked<Graph>, compare_checked<RedBlackTree>, compare_checked<Sps>,
          compare_checked<BTree>, compare_checked<HashTable>}) {
        const auto shares = compare(size);
        products = {products[0] * shares[0], products[1] * shares[1]};
    }
    fmt::print("geometric mean: {:.1f}% without, {:.1f}% with\n", 100 * std::pow(products[0], 0.2),
               100 * std::pow(products[1], 0.2));
}

void compare_throughput(std::uint64_t size, bool sync_each) {
    fmt::print(
        "\n{}, in millions of operations a second. libpmemobj persists each operation at once; "
        "pecos {}.\n"
        "workload       heap     DRAM    pecos libpmemobj  of DRAM  x libpmemobj  real epoch\n",
        format_size(size), sync_each ? "too, by sync()" : "does not, and aims at 100 ms epochs");
    Totals totals;
    compare_memories<Graph>(size, sync_each, totals);
    compare_memories<RedBlackTree>(size, sync_each, totals);
    compare_memories<Sps>(size, sync_each, totals);
    compare_memories<BTree>(size, sync_each, totals);
    compare_memories<HashTable>(size, sync_each, totals);
    fmt::print(
        "geometric mean: {:.1f}% of DRAM. Pause of {} cuts: median {:.2f} ms, 99th percentile "
        "{:.2f} ms\n",
        100 * std::exp(totals.log_of_dram_shares / 5), totals.pauses_ms.size(),
        median(totals.pauses_ms), percentile(totals.pauses_ms, 99));
}

}  // namespace pecos::bench
