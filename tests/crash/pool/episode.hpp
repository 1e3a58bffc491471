// SPDX-License-Identifier: MIT
#pragma once

#include "tests/crash/pool/writer.hpp"

namespace pecos::explorer {

/// What an episode's seed fixes besides its schedule.
struct Machine {
    media::Domain domain;
    Engine engine;

    static Machine of(std::uint64_t seed);
    [[nodiscard]] std::string describe() const;
};

/// Plays a schedule on a fresh model and judges the crash images at every fence.
/// Returns what went wrong, if anything did.
std::optional<std::string> play(std::uint64_t seed, const Schedule& schedule, Judge& judge);

/// Shortens a failing schedule, and says how to replay it.
std::string explain_failure(std::uint64_t seed, Schedule schedule, std::uint64_t limit);

}  // namespace pecos::explorer
