// SPDX-License-Identifier: MIT
//
// Every variant runs the same machine code on the same pages. A round runs each once, in a shuffled
// order, and an overhead is the median over the rounds of its ratio to plain in that round.
#include <sys/mman.h>
#include <unistd.h>
#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <random>
#include <thread>

#include "lazy/checksum.hpp"
#include "lazy/kernels/runner.hpp"
#include "support/fail.hpp"
#include "tests/bench/lazy/parts.hpp"

namespace pecos::lazy {
namespace {

struct Variant {
    std::string label;
    Policy policy;
    Checksum checksum = Checksum::crc32c;
};

struct Case {
    const char* label;
    std::unique_ptr<Kernel> (*make)(const Shape&);
    Shape shape;
    double seconds;
    std::vector<Variant> variants;
};

double median_of(std::vector<double> values) {
    std::ranges::sort(values);
    return values[values.size() / 2];
}

/// One core's multiply-adds with nothing else to do.
double peak_gflops() {
    constexpr int repeats = 200000;
    constexpr int chains = 12;
    volatile float opaque = 0.5F;
    const auto spin = [&](auto lanes) {
        typename VectorType<float, lanes>::Type sums[chains] = {};
        const float factor = opaque;
        for (int chain = 0; chain < chains; ++chain)
            sums[chain] += factor * chain;
        for (int i = 0; i < repeats; ++i) {
#pragma GCC unroll 12
            for (auto& sum : sums)
                sum = sum * factor + factor;
        }
#pragma GCC unroll 12
        for (int chain = 1; chain < chains; ++chain)
            sums[0] += sums[chain];
        for (unsigned lane = 0; lane < lanes; ++lane)
            opaque = sums[0][lane] / (2 * chains);
    };
    std::vector<double> times(200);
    for (double& time : times)
        time = seconds_of([&] { with_lanes(widest_lanes(), spin); });
    return 2e-9 * repeats * chains * widest_lanes() / median_of(times);
}

std::shared_ptr<MappedMemory> map_flushable_memory(std::uint64_t size) {
    ::setenv("PMEM2_FORCE_GRANULARITY", "CACHE_LINE", 1);
    FileDescriptor file(::memfd_create("lazy_bench", MFD_CLOEXEC), "the benchmark's memory");
    if (::ftruncate(file.get(), static_cast<off_t>(size)) != 0)
        fail_errno("cannot size {}", file.name());
    auto memory = std::make_shared<MappedMemory>(std::move(file));
    if (!memory->flushes_cache_lines())
        fail(ErrorKind::unsupported, "libpmem2 will not flush cache lines here");
    return memory;
}

class Race {
public:
    Race(const Kernel& kernel, unsigned threads)
        : kernel_(kernel),
          options_(options_for(kernel, threads)),
          memory_(map_flushable_memory(Layout(options_).size)),
          runner_(kernel, threads) {}

    /// Without the making of the workspace, which a plain loop's output needs as much.
    double time(const Variant& variant) {
        options_.checksum = variant.checksum;
        std::ranges::fill(memory_->bytes(), std::byte{0});
        const auto persistence =
            make_persistence(variant.policy, kernel_, memory_, options_, false);
        const double seconds = seconds_of([&] { runner_.run(*persistence); });
        const std::uint32_t answer = crc32c_of(std::as_bytes(persistence->results()));
        if (std::exchange(answer_, answer).value_or(answer) != answer)
            fail(ErrorKind::failed, "{} gives another answer when {}", kernel_.name(),
                 variant.label);
        return seconds;
    }

private:
    const Kernel& kernel_;
    Options options_;
    std::shared_ptr<MappedMemory> memory_;
    Runner runner_;
    std::optional<std::uint32_t> answer_;
};

/// Returns each variant's time as a ratio to the first's.
std::map<std::string, double> run_case(const Case& test, unsigned threads) {
    const auto kernel = test.make(test.shape);
    Race race(*kernel, threads);
    race.time(test.variants[0]);

    std::vector<std::vector<double>> times(test.variants.size());
    std::vector<std::size_t> order(times.size());
    std::iota(order.begin(), order.end(), 0);
    std::mt19937 random(1);
    for (double spent = 0; spent < test.seconds || times[0].size() < 5;) {
        std::shuffle(order.begin(), order.end(), random);
        spent += seconds_of([&] {
            for (const std::size_t i : order)
                times[i].push_back(race.time(test.variants[i]));
        });
    }

    const double plain = median_of(times[0]);
    const double keying = seconds_of([&] { return fingerprint(kernel->input()); });
    fmt::print("{}: plain {:.3f} ms, {:.0f} GFLOP/s; {} rounds; fingerprint of input {:.2f} ms\n ",
               test.label, plain * 1e3, kernel->flops() / plain / 1e9, times[0].size(),
               keying * 1e3);
    std::map<std::string, double> ratios;
    for (std::size_t i = 1; i < times.size(); ++i) {
        std::ranges::transform(times[i], times[0], times[i].begin(), std::divides());
        const double ratio = ratios[test.variants[i].label] = median_of(times[i]);
        fmt::print(" {} {:+.1f}%", test.variants[i].label, 100 * (ratio - 1));
    }
    fmt::print("{}\n",
               std::abs(ratios["again"] - 1) > 0.01 ? " (too noisy: is the machine busy?)" : "");
    return ratios;
}

}  // namespace

void bench_real() {
    const unsigned threads = std::clamp(std::thread::hardware_concurrency(), 1U, 8U);
    fmt::print("Real memory: {} threads, {}-bit vectors, {:.0f} GFLOP/s at most on one core.\n",
               threads, 32 * widest_lanes(), peak_gflops());
    fmt::print("Overheads against plain; 'again' is plain once more, and shows the noise.\n");

    const std::vector<Variant> usual{{"plain", Policy::plain},
                                     {"again", Policy::plain},
                                     {"modular", Policy::lazy, Checksum::modular},
                                     {"crc32c", Policy::lazy},
                                     {"eager", Policy::eager}};
    std::vector<Variant> all = usual;
    all.push_back({"logging", Policy::logging});
    for (const Checksum kind : {Checksum::parity, Checksum::modular_and_parity, Checksum::adler32})
        all.push_back({std::string(name_of(kind)), Policy::lazy, kind});

    const std::vector<Case> five{
        {"multiply 1024, tile 256", make_multiply, {1024, 256}, 14, all},
        {"cholesky 1024, tile 64", make_cholesky, {1024, 64}, 5, usual},
        {"convolution 1024, filter 15", make_convolution, {1024, 15}, 5, usual},
        {"gauss 4096, tile 256", make_gauss, {4096, 256}, 50, usual},
        {"fft 131072", make_fft, {131072}, 4, usual}};
    std::map<std::string, double> logs;
    for (const Case& test : five)
        for (const auto& [label, ratio] : run_case(test, threads))
            logs[label] += std::log(ratio);
    fmt::print("geometric mean:");
    for (const char* label : {"again", "modular", "crc32c", "eager"})
        fmt::print(" {} {:+.1f}%", label, 100 * std::expm1(logs[label] / five.size()));

    fmt::print("\nWith little work for each result:\n");
    run_case({"multiply 1024, tile 16", make_multiply, {1024, 16}, 5, all}, threads);
    run_case({"convolution 1024, filter 3", make_convolution, {1024, 3}, 2, usual}, threads);
}

}  // namespace pecos::lazy
