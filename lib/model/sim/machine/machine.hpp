// SPDX-License-Identifier: MIT
#pragma once

#include <functional>

#include "model/sim/machine/core.hpp"

namespace pecos::sim {

/// Cores, caches, memory and a scheme. Whichever core or background task is earliest goes next.
class Machine {
public:
    /// With an oracle, every load is checked and the power can be cut.
    Machine(const Config& config, const SchemeType& type, unsigned cores, Oracle* oracle = nullptr);

    /// Has run() try a power cut at each of the moments.
    void plan_cuts(std::vector<Time> moments, std::uint64_t seed);
    /// Runs one source on each core to its end, and calls `tick` now and then.
    void run(std::span<const std::unique_ptr<Source>> sources,
             const std::function<void()>& tick = {});
    /// Does the scheme's background work that is due by `now`, and the cuts before `now`.
    void catch_up(Time now);
    /// Cuts the power, recovers, and says what is wrong, if anything.
    std::string try_cut(Time cut);

    [[nodiscard]] Time duration() const { return duration_; }
    [[nodiscard]] Stats stats() const;
    [[nodiscard]] const std::string& first_failure() const { return first_failure_; }
    [[nodiscard]] Hardware& hardware() { return hw_; }
    [[nodiscard]] Scheme& scheme() { return *scheme_; }

private:
    void advance(Time now);
    void cut_before(Time now);

    Hardware hw_;
    const SchemeType& type_;
    std::unique_ptr<Scheme> scheme_;
    Core::Counts counts_;
    Time duration_ = 0;

    std::vector<Time> cuts_;  ///< the latest first
    Random tearing_{0};
    std::uint64_t cuts_tried_ = 0, cuts_failed_ = 0, most_lost_ = 0;
    std::string first_failure_;
};

}  // namespace pecos::sim
