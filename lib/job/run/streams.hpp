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
    /// Then remarks on the input are not made, since they would end up in the job's own output.
    bool standard_error_is_of_job = false;

    /// Puts the stand-ins in place for a new job.
    void connect(const JobOptions& options);
    /// The same for one that goes on from an image. Changes `job` to say where they are.
    void reconnect(JobState& job, const Summary& summary, const JobOptions& options);
    /// Before the caller goes on, who may read on where the job has stopped.
    void hand_back_inputs();
    /// A line from pecos to the user.
    void say(const std::string& message) const;
    /// Closes our copies of the pipes that the job has, which must end when the job ends them.
    void let_go(bool of_standard_error_too) const;

private:
    void resume_input(JobState& job, InputState& input, bool was_read, const JobOptions& options);
    void relay(const InputState& input, InputMode mode, bool same_line);
};

}  // namespace pecos::job
