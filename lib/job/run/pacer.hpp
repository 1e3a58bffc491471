// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/job_state.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {

/// Decides when the next cut is due, and keeps the figures on what cuts cost.
class Pacer {
public:
    /// Without a fixed length, epochs stretch to keep to `pace` and to spare a disk.
    Pacer(std::optional<Nanoseconds> fixed, bool on_disk, Pace pace = {},
          Clock::time_point now = Clock::now());

    [[nodiscard]] Clock::time_point due() const;

    struct Pause {
        Clock::time_point start, end;
        /// The part of it that went into pages, and what the faults that found those had cost.
        Nanoseconds staging{}, faulting{};
        /// What the cut before it went on to cost. delayed() has been told of that too.
        Nanoseconds aftermath{};
    };
    void paused(const Pause& pause);
    /// After paused(): the job was not let go at once.
    void held_longer(Nanoseconds time);
    /// `pages` were staged, and the image has grown by `new_pages`.
    void persisted(std::uint64_t pages, std::uint64_t new_pages, std::uint64_t bytes_written,
                   Clock::time_point now = Clock::now());
    /// After paused(). A costly attempt is tried again later than a cheap one.
    void failed(bool may_pass_soon);
    /// The job has waited for us outside a cut.
    void delayed(Nanoseconds time) { recent_cost_ += time; }

    /// As soon as the budget allows, unless the length is fixed.
    void hurry();
    /// Whatever the length.
    void force() { due_ = last_end_; }

    [[nodiscard]] Nanoseconds epoch_length() const;
    /// Cuts have lately taken too long to persist for the bound on the loss to hold.
    [[nodiscard]] bool exceeds_max_loss() const { return late_cuts_ >= 3; }
    void describe(Summary& summary) const;

private:
    void pace_by_overhead(double fresh, std::uint64_t bytes_written);
    void pace_by_loss(Clock::time_point now);

    bool is_fixed_, on_disk_;
    /// How long the job must run for each unit of time that cuts cost it.
    double time_per_cost_;
    Nanoseconds max_loss_, length_;
    /// From a cut until it is persisted: the longest of late.
    Nanoseconds latency_{};
    Clock::time_point persisted_cut_;
    int late_cuts_ = 0;
    Clock::time_point last_start_, last_end_, due_, not_before_;
    Nanoseconds last_pause_{}, last_cost_{}, believed_cost_{}, cost_of_pages_{}, held_longer_{},
        mean_pause_{};
    /// Both fade as time passes.
    Nanoseconds recent_cost_{}, recent_time_{};
    int failures_ = 0;
    std::optional<Clock::time_point> hurry_at_;
    /// When each allowance will be whole again.
    Clock::time_point budget_rested_, hurry_rested_, disk_rested_;
};

}  // namespace pecos::job
