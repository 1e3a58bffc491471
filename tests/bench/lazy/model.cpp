// SPDX-License-Identifier: MIT
//
// Tiled multiplication as in the paper's tables II and IV. The model medium is the shared cache and
// the NVM, and counts lines. Time is worked out from those counts, for one core that runs scalar
// code at full width and waits for every read.

#include "lazy/kernels/runner.hpp"
#include "media/model/model_medium.hpp"
#include "support/units.hpp"
#include "tests/bench/lazy/parts.hpp"

namespace pecos::lazy {
namespace {

constexpr double issue_width = 4;
constexpr double read_cycles = 300;   // 150 ns at 2 GHz
constexpr double write_cycles = 600;  // 300 ns
constexpr double write_queue = 64;
constexpr double instructions_per_flop = 2;  // a load and an operation

/// Puts the kernel's input behind the workspace, so that reading it takes room in the cache.
class MirrorWithInput final : public MirroredMemory {
public:
    MirrorWithInput(media::Medium& medium, std::uint64_t size, Place input)
        : MirroredMemory(medium, size), input_(input) {}

    void loaded(Place place) override {
        if (holds(place))
            return MirroredMemory::loaded(place);
        sink_.resize(place.size());
        medium().load(bytes().size() + (place.data() - input_.data()), sink_);
    }

private:
    Place input_;
    std::vector<std::byte> sink_;
};

struct Cost {
    double writes;
    double overlapped_cycles;  ///< flushes drain side by side, as many as the write queue holds
    double serial_cycles;      ///< each flushed line is waited for
};

Cost cost_on_model(const Kernel& kernel, Policy policy, std::uint64_t cache_bytes,
                   std::uint64_t clean_every_blocks = 0) {
    Options options = options_for(kernel, 1);
    options.clean_every_blocks = clean_every_blocks;
    const std::uint64_t size = Layout(options).size;
    media::ModelMedium medium({.size = size + kernel.input().size_bytes(),
                               .cache_bytes = cache_bytes,
                               .spontaneous_eviction_period = 0,
                               .keep_history = false});
    auto memory = std::make_shared<MirrorWithInput>(medium, size, std::as_bytes(kernel.input()));
    // The mirror's first copy has warmed the cache. Streaming a line sends it out again.
    medium.stream_zeros(0, size);
    const media::ModelCounters before = medium.counters();
    Runner(kernel, 1).run(*make_persistence(policy, kernel, memory, options, false));

    const double words = 1.0 * kernel.result_size() * kernel.tiles()[0].steps;
    const double per_word = policy == Policy::lazy ? 1 : policy == Policy::logging ? 2 : 0;
    const double flushed = medium.counters().flushed_lines;
    const double cycles =
        (kernel.flops() * instructions_per_flop + words * per_word + flushed) / issue_width +
        (medium.counters().line_reads - before.line_reads) * read_cycles;
    const double queued = flushed / write_queue + medium.counters().fences;

    // What is still dirty would be written some day, under any policy.
    medium.flush(0, size);
    return {static_cast<double>(medium.counters().line_writes - before.line_writes),
            cycles + queued * write_cycles, cycles + flushed * write_cycles};
}

}  // namespace

void bench_model() {
    const auto kernel = make_multiply({1024, 16});
    constexpr std::uint64_t small = 512 * KiB;
    constexpr std::uint64_t large = 16 * MiB;
    const Cost plain = cost_on_model(*kernel, Policy::plain, small);
    const Cost plain_in_large = cost_on_model(*kernel, Policy::plain, large);

    fmt::print("\nThe model: multiply 1024, tile 16, as ratios to plain.\n");
    fmt::print("{:10}{:>18}{:>14}{:>18}{:>18}\n", "", "time, overlapped", "time, serial",
               "writes, 512 KiB", "writes, 16 MiB");
    for (const Policy policy : {Policy::lazy, Policy::eager, Policy::logging}) {
        const Cost cost = cost_on_model(*kernel, policy, small);
        fmt::print("{:10}{:18.3f}{:14.3f}{:18.3f}{:18.3f}\n", name_of(policy),
                   cost.overlapped_cycles / plain.overlapped_cycles,
                   cost.serial_cycles / plain.serial_cycles, cost.writes / plain.writes,
                   cost_on_model(*kernel, policy, large).writes / plain_in_large.writes);
    }

    fmt::print("Lazy's writes, by the share of the run between cleanings:\n");
    for (const std::uint64_t blocks : {3, 41, 410, 1366}) {
        fmt::print(
            "{:9.2f}%{:50.3f}{:18.3f}\n", 100.0 * blocks / kernel->tasks().size(),
            cost_on_model(*kernel, Policy::lazy, small, blocks).writes / plain.writes,
            cost_on_model(*kernel, Policy::lazy, large, blocks).writes / plain_in_large.writes);
    }
}

}  // namespace pecos::lazy
