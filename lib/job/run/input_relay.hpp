// SPDX-License-Identifier: MIT
#pragma once

#include <poll.h>
#include <set>

#include "job/image/job_state.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// Stands between the job and an input pipe, and counts what goes through.
///
/// A crash ends the pipe's writer too. If it is started again, the job must not read from the
/// beginning once more; and the job must never take a lost input for one that has ended.
class InputRelay {
public:
    /// Whether our descriptor `number` is a pipe for reading.
    static bool suits(int number);
    /// Standard input, and each descriptor that the command names as a shell's <(...) does.
    static std::set<int> inputs_of(const std::vector<std::string>& command);

    /// Puts a pipe of its own in place of this process's descriptor, and goes on from `state`.
    /// With `same_line`, an input that is not the same one again is an error.
    InputRelay(const InputState& state, bool same_line);

    void add_to(std::vector<pollfd>& watched) const;
    /// Moves what can be moved without waiting. Throws if an input that began as the same one again
    /// turns out not to be. `at_first_bytes` should take a cut: the image must know of an input
    /// before the job has any of it, or a resume could not miss it.
    void serve(const std::function<void()>& at_first_bytes);
    /// With the job held.
    [[nodiscard]] InputState cut() const;

private:
    void read_source();
    void take(std::string_view bytes);
    void take_again(std::string_view bytes);

    FileDescriptor source_, sink_, job_end_;
    /// Its `unread` are those that are not in the pipe yet.
    InputState state_;
    /// What has come of an input that may be the same one again.
    struct Replay {
        bool required = false;
        std::uint64_t count = 0;
        std::uint32_t checksum = 0;
    };
    std::optional<Replay> replay_;
};

}  // namespace pecos::job
