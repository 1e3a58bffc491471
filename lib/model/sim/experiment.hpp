// SPDX-License-Identifier: MIT
#pragma once

#include <functional>

#include "model/sim/config.hpp"
#include "model/sim/input/step_builder.hpp"
#include "model/sim/stats.hpp"

namespace pecos::sim {

/// What runs on the machine: a built-in workload, a mix of traces, or a command.
struct Input {
    std::string workload{};
    std::vector<std::string> traces{};  ///< "-" is the standard input
    std::vector<std::string> command{};

    [[nodiscard]] std::string name() const;
};

struct Sweep {
    std::string setting;
    std::vector<std::string> values;
};

/// Each input, at each combination of the sweeps' values, under each scheme.
struct Experiment {
    Config config;
    std::vector<Input> inputs;
    std::vector<std::string> schemes;
    std::vector<Sweep> sweeps{};
    Window window{};
    std::uint64_t crashes = 0;
    std::uint64_t seed = 1;
};

struct Result {
    std::string input;
    std::string scheme;
    std::vector<std::string> point;  ///< a value for each sweep
    Stats stats;
    std::string first_failure{};
};

/// Hears what is under way, and how much of all the work is done if that is known.
using ProgressListener = std::function<void(const std::string& what, std::optional<double> done)>;

/// With several schemes, each result has a `relative_time` to that of the first scheme.
std::vector<Result> run_experiment(const Experiment& experiment,
                                   const ProgressListener& listener = {});
/// LightPC's worst-case Stop at each combination of the sweeps' values.
std::vector<Result> time_stops(const Config& config, const std::vector<Sweep>& sweeps);

}  // namespace pecos::sim
