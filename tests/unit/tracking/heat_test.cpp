// SPDX-License-Identifier: MIT
// The rule is played against made-up programs, with the prices of machines that are not this one.
#include "tracking/heat.hpp"

#include <random>

#include "tests/support/testing.hpp"
#include "tracking/costs.hpp"

namespace pecos::tracking {
namespace {

constexpr std::uint64_t pages = 4096, page_size = 4096;
constexpr int epochs = 400;
constexpr double copy_price = 0.26, in_vain_price = 0.5;

/// Whether it writes that page in that epoch.
using Program = std::function<bool(int epoch, std::uint64_t page)>;

class Prices : public ::testing::TestWithParam<double> {
protected:
    static double cost_of(const Program& program, Way way) {
        Heat heat({GetParam(), in_vain_price}, way);
        std::vector<bool> open(pages);
        double cost = 0;
        for (int epoch = 0; epoch < epochs; ++epoch) {
            heat.begin_cut();
            std::uint64_t faults = 0;
            for (std::uint64_t page = 0; page < pages; ++page) {
                const bool is_written = program(epoch, page);
                if (!is_written && !open[page])
                    continue;
                faults += !open[page];
                cost += is_written ? copy_price : in_vain_price;
                open[page] = heat.keeps_open(page * page_size);
                if (!is_written)
                    heat.note_unchanged(page * page_size);
            }
            EXPECT_EQ(heat.found(), faults);
            cost += faults * GetParam();
        }
        return cost;
    }

    static double over_best_forced(const Program& program) {
        return cost_of(program, Way::cheapest) /
               std::min(cost_of(program, Way::faults), cost_of(program, Way::copy));
    }
};

TEST_P(Prices, RandomWritesCostLittleMoreThanTheBestForcedWay) {
    std::mt19937_64 random(test::seed());
    for (const double density : {0.002, 0.01, 0.03, 0.06, 0.1, 0.2, 0.4, 0.7, 1.0}) {
        std::vector<bool> writes(epochs * pages);
        std::generate(writes.begin(), writes.end(),
                      [&] { return std::bernoulli_distribution(density)(random); });
        EXPECT_LT(over_best_forced(
                      [&](int epoch, std::uint64_t page) { return writes[epoch * pages + page]; }),
                  1.15)
            << density;
    }
}

TEST_P(Prices, SoDoesASweepThatComesRoundAgain) {
    for (const int period : {2, 5, 10, 40, 200}) {
        EXPECT_LT(over_best_forced([&](int epoch, std::uint64_t page) {
                      return static_cast<int>(page * period / pages) == epoch % period;
                  }),
                  1.15)
            << period;
    }
}

TEST_P(Prices, HotPagesAmongColdOnesCostLessThanEitherWay) {
    EXPECT_LT(over_best_forced([](int epoch, std::uint64_t page) {
                  return page % 16 == 0 || static_cast<int>(page % epochs) == epoch;
              }),
              0.5);
}

TEST_P(Prices, EveryPageIsClosedOnceTheProgramRests) {
    const auto until = [](int last) {
        return [last](int epoch, std::uint64_t) { return epoch < last; };
    };
    const double resting = cost_of(until(100), Way::cheapest) - pages * 100 * copy_price;
    EXPECT_LT(resting, pages * (4 * GetParam() + 4 * in_vain_price));
}

// A fault in microseconds: on a Xeon, an EPYC, and a nested virtual machine.
INSTANTIATE_TEST_SUITE_P(Machines, Prices, ::testing::Values(0.8, 2.0, 12.5));

/// For a program that writes random pages as fast as its faults let it.
std::uint64_t pages_open_in_the_end(bool knows_epoch_length) {
    constexpr double fault = 12.5, write = 0.1, length = 500;
    std::mt19937_64 random(test::seed());
    Heat heat({fault, in_vain_price}, Way::cheapest);
    std::vector<bool> open(pages);
    for (int epoch = 0; epoch < epochs; ++epoch) {
        std::vector<bool> written(pages);
        for (double time = 0; time < length;) {
            const std::uint64_t page = random() % pages;
            time += open[page] || written[page] ? write : fault;
            written[page] = true;
        }
        knows_epoch_length ? heat.begin_cut(length) : heat.begin_cut();
        for (std::uint64_t page = 0; page < pages; ++page) {
            if (!written[page] && !open[page])
                continue;
            open[page] = heat.keeps_open(page * page_size);
            if (!written[page])
                heat.note_unchanged(page * page_size);
        }
    }
    return std::ranges::count(open, true);
}

TEST(Heat, AProgramThatHasTimeOnlyForFaultsGetsOutOfThem) {
    EXPECT_GT(pages_open_in_the_end(true), pages * 9 / 10);
    EXPECT_LT(pages_open_in_the_end(false), pages / 2);
}

TEST(Heat, ACutThatAsksNothingClosesEveryPage) {
    Heat heat({10, 1}, Way::copy);
    heat.begin_cut();
    EXPECT_TRUE(heat.keeps_open(0));
    heat.begin_cut();
    EXPECT_TRUE(heat.is_open(0));
    heat.begin_cut();
    EXPECT_FALSE(heat.is_open(0));
}

TEST(Costs, AreMeasuredOnce) {
    const Costs costs = costs_here();
    EXPECT_GT(std::min({costs.fault, costs.copy, costs.compare}), 1);
    EXPECT_GE(cost_of_fetching_here(), costs.copy);
    EXPECT_EQ(costs_here().fault, costs.fault);
}

}  // namespace
}  // namespace pecos::tracking
