// SPDX-License-Identifier: MIT
//
// Each kernel loses power on the model, again and again, until it finishes. What the model then
// holds must be, bit for bit, what an undisturbed plain run gives.
#include "lazy/checksum.hpp"
#include "lazy/kernels/runner.hpp"
#include "media/model/model_medium.hpp"
#include "tests/crash/lazy/unflushed.hpp"
#include "tests/support/testing.hpp"

namespace pecos::lazy {
namespace {

/// For the control: believes every entry of the table, and looks at no results.
class Credulous final : public Persistence {
public:
    Credulous(const Kernel& kernel, const std::shared_ptr<Memory>& memory, const Options& options,
              bool resumed)
        : Persistence(kernel, memory, resumed),
          table_(Layout(options).table),
          lazy_(make_persistence(Policy::lazy, kernel, memory, options, resumed)) {}

    unsigned recover(std::size_t number) override {
        const Tile& tile = kernel_.tiles()[number];
        for (unsigned steps = tile.steps; steps > 0; --steps)
            if (memory_->load_word(table_ + 8 * (tile.first_key + steps - 1)) != 0)
                return steps;
        repair(number);
        return 0;
    }

    void run_block(Task task, unsigned thread, const Compute& compute) override {
        lazy_->run_block(task, thread, compute);
    }

private:
    std::uint64_t table_;
    std::unique_ptr<Persistence> lazy_;
};

struct Protection {
    Policy policy = Policy::lazy;
    Checksum checksum = Checksum::crc32c;
    media::Domain domain = media::Domain::adr;
    bool validates = true;
    bool flushes = true;
};

struct Tally {
    std::uint64_t cuts = 0;
    std::uint64_t cuts_in_recovery = 0;
    std::uint64_t runs_that_kept_work = 0;
    std::vector<std::uint64_t> wrong_trials;
};

class Campaign {
public:
    Campaign(const Kernel& kernel, const Protection& protection)
        : kernel_(kernel),
          protection_(protection),
          options_(options_for(kernel, 1)),
          runner_(kernel, 1) {
        options_.checksum = protection.checksum;
        media::ModelMedium plain(model_options(0));
        run(plain, Policy::plain);
        expected_ = results_on(plain);
        media::ModelMedium undisturbed(model_options(0));
        run(undisturbed, protection.policy);
        operations_ = undisturbed.counters().operations;
    }

    Tally run_trials(std::uint64_t seed, std::uint64_t trials) {
        Tally tally;
        for (std::uint64_t trial = 0; trial < trials; ++trial) {
            if (!survives(media::Dice(seed, trial), tally))
                tally.wrong_trials.push_back(trial);
        }
        return tally;
    }

private:
    [[nodiscard]] media::ModelOptions model_options(std::uint64_t seed) const {
        return {.size = Layout(options_).size,
                .domain = protection_.domain,
                .cache_bytes = std::uint64_t{4096} << seed % 4,
                .seed = seed};
    }

    [[nodiscard]] std::vector<std::byte> results_on(media::Medium& medium) const {
        std::vector<std::byte> results(kernel_.result_size() * sizeof(float));
        medium.load(Layout::results, results);
        return results;
    }

    std::size_t run(media::Medium& medium, Policy policy) {
        const bool resumed = resume_or_format(medium, options_);
        Unflushed unflushed(medium);
        const auto memory =
            std::make_shared<MirroredMemory>(protection_.flushes ? medium : unflushed);
        if (policy == Policy::lazy && !protection_.validates) {
            Credulous credulous(kernel_, memory, options_, resumed);
            return runner_.run(credulous);
        }
        return runner_.run(*make_persistence(policy, kernel_, memory, options_, resumed));
    }

    bool survives(media::Dice dice, Tally& tally) {
        media::ModelMedium medium(model_options(dice.roll(~0ULL)));
        medium.cut_power_at(1 + dice.roll(operations_));
        for (std::uint64_t restarts = 0;; ++restarts) {
            const std::uint64_t fences = medium.counters().fences;
            try {
                tally.runs_that_kept_work +=
                    run(medium, protection_.policy) < kernel_.tasks().size();
                return results_on(medium) == expected_;
            } catch (const media::PowerCut&) {
                ++tally.cuts;
                // A restarted run recomputes at least 16 blocks eagerly, with a fence for each.
                tally.cuts_in_recovery += restarts > 0 && medium.counters().fences - fences < 16;
            }
            if (dice.roll(2) == 0)
                medium.power_cut(medium.evicted_image());
            else
                medium.power_cut(dice.roll(~0ULL));
            if (dice.roll(3) != 0)
                medium.cut_power_at(1 + dice.roll(operations_ >> dice.roll(4)));
        }
    }

    const Kernel& kernel_;
    Protection protection_;
    Options options_;
    Runner runner_;
    std::vector<std::byte> expected_;
    std::uint64_t operations_ = 0;
};

struct Subject {
    const char* name;
    std::unique_ptr<Kernel> (*make)(const Shape&);
    Shape shape;
};

std::ostream& operator<<(std::ostream& out, const Subject& subject) {
    return out << subject.name;
}

class PowerCuts : public ::testing::TestWithParam<Subject> {
protected:
    void expect_survival(const Protection& protection, std::uint64_t count) {
        const Tally tally = Campaign(*kernel, protection).run_trials(seed, count);
        fmt::print("{} {} {}: {} trials, {} cuts, {} in recovery\n", kernel->name(),
                   name_of(protection.policy), name_of(protection.checksum), count, tally.cuts,
                   tally.cuts_in_recovery);
        EXPECT_THAT(tally.wrong_trials, ::testing::IsEmpty());
        EXPECT_GE(tally.cuts, count);
        EXPECT_GT(tally.cuts_in_recovery, count / 10);
        EXPECT_GT(tally.runs_that_kept_work, count / 2);
    }

    void expect_failure(const Protection& protection) {
        const Tally tally = Campaign(*kernel, protection).run_trials(seed, 40);
        fmt::print("control: {} of 40 trials end wrong\n", tally.wrong_trials.size());
        EXPECT_THAT(tally.wrong_trials, ::testing::Not(::testing::IsEmpty()));
    }

    std::uint64_t seed = test::seed();
    std::uint64_t trials = test::number_from_environment("CUTS", 1000);
    std::uint64_t few_trials = std::max<std::uint64_t>(trials / 25, 40);
    std::unique_ptr<Kernel> kernel = GetParam().make(GetParam().shape);
};

TEST_P(PowerCuts, LazyEndsBitIdenticalOnlyWithValidation) {
    expect_survival({}, trials);
    expect_failure({.validates = false});
}

TEST_P(PowerCuts, LazyEndsBitIdenticalWithEveryChecksumAndDomain) {
    for (const Checksum kind : std::span(all_checksums).subspan(1))
        expect_survival({.checksum = kind}, few_trials);
    for (const media::Domain domain : {media::Domain::eadr, media::Domain::disk})
        expect_survival({.domain = domain}, few_trials);
}

TEST_P(PowerCuts, EagerAndLoggingEndBitIdenticalOnlyWithFlushes) {
    for (const Policy policy : {Policy::eager, Policy::logging}) {
        expect_survival({.policy = policy}, 2 * few_trials);
        expect_failure({.policy = policy, .flushes = false});
    }
}

INSTANTIATE_TEST_SUITE_P(Kernels, PowerCuts,
                         ::testing::Values(Subject{"multiply", make_multiply, {96, 16}},
                                           Subject{"cholesky", make_cholesky, {224, 32}},
                                           Subject{"convolution", make_convolution, {192, 3}},
                                           Subject{"gauss", make_gauss, {128, 32}},
                                           Subject{"fft", make_fft, {8192, 0, 1, 4}}),
                         ::testing::PrintToStringParamName());

}  // namespace
}  // namespace pecos::lazy
