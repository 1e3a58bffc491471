// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/experiment.hpp"

namespace pecos::sim {

/// An experiment's results, in the forms that people and scripts read.
struct Report {
    const Experiment& experiment;
    std::string preset;
    std::vector<Result> results;

    /// The main figures as text, with a row of headings first. The first `labels` columns say
    /// which run a row is.
    struct Summary {
        std::vector<std::vector<std::string>> rows;
        std::size_t labels;
    };
    [[nodiscard]] Summary summary() const;

    /// Every figure of a single run, or else the summary.
    [[nodiscard]] std::string table() const;
    /// One object for a single run, or else an array of them.
    [[nodiscard]] std::string json() const;
    [[nodiscard]] std::string csv() const;
    /// A page with charts that needs no other file.
    [[nodiscard]] std::string html() const;
};

/// Whether a run's only fault is that it lost data under a scheme which protects none.
bool is_control(const Result& result);
/// A sentence on a run that has a `first_failure`.
std::string failure_of(const Result& result);

/// The presets, schemes, workloads and settings there are, with the settings' values in `config`.
std::string catalogue(const Config& config, bool as_json);

}  // namespace pecos::sim
