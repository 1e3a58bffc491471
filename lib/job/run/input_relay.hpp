// SPDX-License-Identifier: MIT
#pragma once

#include <poll.h>
#include <functional>

#include "job/job.hpp"
#include "job/run/input_source.hpp"

namespace pecos::job {

/// Stands between the job and an input pipe, and counts what goes through.
///
/// A crash usually ends the pipe's writer too. If it is started again, the job must not read from
/// the beginning once more; and the job must never take a lost input for one that has ended.
///
/// A pipe that the job merely inherited may be meant for the caller alone. So of such a one the job
/// at first gets copies, whose originals leave the pipe only once it has read them. Any other is
/// read ahead, so that no byte can reach two readers.
class InputRelay {
public:
    struct Hooks {
        /// The image must know of an input before the job has any of it, or a resume could not
        /// miss it.
        std::function<void()> cut;
        /// Adds that to the summary of the last cut.
        std::function<void(const InputMark&)> mark;
    };
    using Say = std::function<void(const std::string&)>;

    /// Goes on from `state` with what this process has at its number. Throws if that cannot be.
    /// `say` hears what is assumed about the input.
    InputRelay(InputState state, InputMode mode, bool same_line, Say say);

    /// What the job is to read from.
    [[nodiscard]] const FileDescriptor& stand_in() const { return job_end_; }

    void add_to(std::vector<pollfd>& watched) const;
    /// Moves what can be moved without waiting. Throws if an input that began as the same one again
    /// turns out not to be.
    void serve(const Hooks& hooks);
    /// With the job held. The job may never run again after a `forced` cut.
    [[nodiscard]] InputState cut(bool forced);
    /// Leaves in the pipe just what the job has not read, for a caller that is about to go on.
    void hand_back();

private:
    /// What has come of an input that may be the same one again.
    struct Replay {
        bool required = false;
        std::uint64_t count = 0;
        std::uint32_t checksum = 0;
        InputDigest digest;
    };

    // In input_replay.cpp.
    void find_place(InputMode mode, bool same_line);
    void compare();
    void go_on_with_rest();
    void end_replay();
    [[noreturn]] void refuse(std::string_view why) const;

    /// Takes copies of what is new in the source.
    void look();
    void draw(const Hooks& hooks);
    void mark_read_on(const Hooks& hooks);
    void drop_left(std::size_t count);
    void pass_on();
    [[nodiscard]] std::size_t in_stand_in() const;

    std::optional<InputSource> source_;
    FileDescriptor sink_, job_end_;
    /// Its `unread` are those that are not in the stand-in yet.
    InputState state_;
    Say say_;
    std::optional<Replay> replay_;
    bool reads_ahead_;
    std::uint64_t taken_at_cut_;
    /// The image says that the source has been read beyond its cut.
    bool is_marked_ = false;
};

}  // namespace pecos::job
