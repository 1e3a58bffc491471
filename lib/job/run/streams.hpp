// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/outside.hpp"
#include "job/run/held_output.hpp"
#include "job/run/input_relay.hpp"
#include "job/run/terminal.hpp"

namespace pecos::job {

/// The job's ties to whoever has started this run.
struct Streams {
    /// Before anything stands in for it.
    Terminal terminal;
    HeldOutput output;
    std::vector<InputRelay> inputs;
    /// Once all stand-ins are in place.
    std::optional<Outside> outside;

    /// Puts the stand-ins in place for a new job, or for one that goes on from an image.
    void connect(const JobState& job, bool same_line);
    /// A line from pecos to the user.
    void say(const std::string& message) const;
    /// Closes our copies of the pipes that the job has, which must end when the job ends them.
    void let_go(bool of_standard_error_too) const;
};

}  // namespace pecos::job
