// SPDX-License-Identifier: MIT
#include <fmt/core.h>
#include <algorithm>

#include "lazy/checksum.hpp"
#include "media/model/hashing.hpp"
#include "tests/bench/lazy/parts.hpp"

namespace pecos::lazy {
namespace {

constexpr std::size_t floats_per_line = 16;
constexpr std::size_t sample_lines = 16;
using Sample = std::array<float, sample_lines * floats_per_line>;

std::uint64_t checksum_of(Checksum kind, std::span<const float> values) {
    Sum sum(kind);
    sum.add(values);
    return sum.value();
}

/// add(Sum&, values) sums 16 KiB of doubles.
template <typename Add>
double gigabytes_per_second(Checksum kind, Add add) {
    alignas(64) static std::array<double, 2048> values;
    values.fill(1.5);
    constexpr int repeats = 2000;
    const auto sum_often = [&] {
        for (int i = 0; i < repeats; ++i) {
            Sum sum(kind);
            add(sum, values);
            values[0] = static_cast<double>(sum.value());
        }
    };
    double best = seconds_of(sum_often);
    for (int round = 0; round < 20; ++round)
        best = std::min(best, seconds_of(sum_often));
    return 1e-9 * repeats * sizeof values / best;
}

/// Makes a block, and what a crash or a bug might leave of it.
class Damager {
public:
    Damager() {
        std::ranges::generate(right, [this] { return any_value(); });
    }

    void random_values() {
        refresh();
        for (std::uint64_t count = 1 + dice_.roll(8); count > 0; --count)
            wrong[dice_.roll(wrong.size())] = any_value();
    }

    /// Some lines are one small update behind.
    void stale_lines() {
        refresh();
        for (std::uint64_t count = 1 + dice_.roll(4); count > 0; --count)
            for (float& value : any_line())
                value -= any_value() / 1024;
    }

    void swapped_values() {
        refresh();
        std::swap(wrong[dice_.roll(wrong.size())], wrong[dice_.roll(wrong.size())]);
    }

    /// Small whole numbers have few bits that differ.
    void unwritten_integers() {
        refresh();
        const std::span<float> line = any_line();
        for (std::size_t i = 0; i < line.size(); ++i)
            right[line.data() - wrong.data() + i] = static_cast<float>(dice_.roll(10));
        std::ranges::fill(line, 0.0F);
    }

    Sample right;
    Sample wrong{};

private:
    float any_value() { return static_cast<float>(dice_.roll(1 << 24)) * 0x1p-23F - 1; }

    std::span<float> any_line() {
        return std::span(wrong).subspan(dice_.roll(sample_lines) * floats_per_line,
                                        floats_per_line);
    }

    void refresh() {
        right[dice_.roll(right.size())] = any_value();
        wrong = right;
    }

    media::Dice dice_{1};
};

}  // namespace

void bench_checksums() {
    constexpr int trials = 1000000;
    fmt::print("\nChecksums: GB/s over 16 KiB, and errors missed in {} damaged blocks of 1 KiB.\n",
               trials);
    fmt::print("{:20}{:>8}{:>8}{:>16}{:>16}{:>16}{:>20}\n", "", "at once", "singly",
               "random values", "stale lines", "swapped values", "unwritten integers");
    for (const Checksum kind : all_checksums) {
        std::vector<int> missed;
        for (const auto damage : {&Damager::random_values, &Damager::stale_lines,
                                  &Damager::swapped_values, &Damager::unwritten_integers}) {
            Damager damager;
            missed.push_back(0);
            for (int trial = 0; trial < trials; ++trial) {
                do
                    (damager.*damage)();
                while (damager.wrong == damager.right);
                missed.back() +=
                    checksum_of(kind, damager.wrong) == checksum_of(kind, damager.right);
            }
        }
        const auto at_once = [](Sum& sum, const auto& values) { sum.add(values); };
        const auto singly = [](Sum& sum, const auto& values) {
            for (const double value : values)
                sum.add(value);
        };
        fmt::print("{:20}{:8.0f}{:8.0f}{:16}{:16}{:16}{:20}\n", name_of(kind),
                   gigabytes_per_second(kind, at_once), gigabytes_per_second(kind, singly),
                   missed[0], missed[1], missed[2], missed[3]);
    }
}

}  // namespace pecos::lazy
