// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/job_state.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

/// Decides when the next cut is due, and keeps the figures on what cuts cost.
class Pacer {
public:
    /// Without a fixed length, epochs stretch to keep the slowdown near 5% and to spare a disk.
    Pacer(std::optional<Nanoseconds> fixed, bool on_disk, Clock::time_point now = Clock::now());

    [[nodiscard]] Clock::time_point due() const;

    struct Pause {
        Clock::time_point start, end;
        /// The part of it that went into pages, and the faults that it took to find those.
        Nanoseconds staging{};
        std::uint64_t faults = 0;
        /// What the cut before it went on to cost. delayed() has been told of that too.
        Nanoseconds aftermath{};
    };
    void paused(const Pause& pause);
    /// After paused(): the job was not let go at once.
    void held_longer(Nanoseconds time);
    /// `pages` were staged, and the image has grown by `new_pages`.
    void persisted(std::uint64_t pages, std::uint64_t new_pages, std::uint64_t bytes_written);
    /// After paused(). A costly attempt is tried again later than a cheap one.
    void failed(bool may_pass_soon);
    /// The job has waited for us outside a cut.
    void delayed(Nanoseconds time) { recent_cost_ += time; }

    /// As soon as the budget allows, unless the length is fixed.
    void hurry();
    /// Whatever the length.
    void force() { due_ = last_end_; }

    void describe(Summary& summary) const;

private:
    bool is_fixed_, on_disk_;
    Nanoseconds length_;
    Clock::time_point last_end_, due_, not_before_;
    Nanoseconds last_pause_{}, last_cost_{}, cost_of_pages_{}, mean_pause_{};
    /// Both fade as time passes.
    Nanoseconds recent_cost_{}, recent_time_{};
    int failures_ = 0;
    std::optional<Clock::time_point> hurry_at_;
    /// When each allowance will be whole again.
    Clock::time_point hurry_rested_, disk_rested_;
};

}  // namespace pecos::job
