// SPDX-License-Identifier: MIT
#pragma once

#include <poll.h>

#include "job/image/job_state.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// Keeps what the job writes to a pipe, socket or terminal from being seen before its epoch is
/// persisted. The held bytes are part of the cut, so a crash does not lose them either.
class HeldOutput {
public:
    /// Puts something of its own in place of this process's standard output and standard error.
    /// Without this call it holds nothing.
    void begin();
    /// Passes on what the last run had persisted but not passed on.
    void take_over(const JobState& job, const Summary& summary);

    /// Where pecos's own messages go.
    [[nodiscard]] int standard_error() const;
    void add_to(std::vector<pollfd>& watched) const;
    /// Moves what can be moved without waiting.
    void serve();
    /// It takes no more until a cut is persisted.
    [[nodiscard]] bool is_full() const;

    /// With the job held. Throws while a slow reader keeps it from taking what the job has written.
    std::array<HeldState, 2> cut();
    void note_persisted();
    /// Waits until all that is persisted has been passed on, or its reader has gone.
    void flush();
    [[nodiscard]] std::array<std::uint64_t, 2> released() const;

private:
    struct Stream {
        /// Where the job's output would have gone, and where it arrives.
        FileDescriptor real, tap;
        HeldState held;
        /// Positions in the stream.
        std::uint64_t at_cut = 0, persisted = 0;

        [[nodiscard]] std::uint64_t end() const { return held.position + held.bytes.size(); }
        [[nodiscard]] bool is_full() const;
        void take_in(bool even_if_full);
        void pass_on(int timeout_ms);
    };

    /// The second is unused if both go to one place, so that their order is kept.
    std::array<Stream, 2> streams_;
    bool is_merged_ = false;
};

}  // namespace pecos::job
