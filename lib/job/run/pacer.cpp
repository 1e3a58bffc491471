// SPDX-License-Identifier: MIT
#include "job/run/pacer.hpp"

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

constexpr Nanoseconds shortest_epoch = 100ms, longest_epoch = 60s;
constexpr int time_per_cost = 20;
constexpr Nanoseconds cost_of_a_fault = 1us;
/// Cuts out of turn have a twentieth of the time too, and this long's worth at once.
constexpr Nanoseconds hurry_allowance = 4s;
/// A disk gets 8 MiB a second in the long run, and 256 seconds' worth at once.
constexpr Nanoseconds disk_time_per_byte{1'000'000'000 / (8 << 20)};
constexpr Nanoseconds disk_allowance = 256s;

}  // namespace

Pacer::Pacer(std::optional<Nanoseconds> fixed, bool on_disk, Clock::time_point now)
    : is_fixed_(fixed.has_value()),
      on_disk_(on_disk),
      length_(fixed.value_or(shortest_epoch)),
      last_end_(now),
      due_(now),
      disk_rested_(now) {}

void Pacer::paused(const Pause& pause) {
    const auto [start, end, staging, faults, aftermath] = pause;
    cost_of_pages_ = staging + faults * cost_of_a_fault;
    last_pause_ = end - start;
    last_cost_ = last_pause_ + faults * cost_of_a_fault;
    mean_pause_ += mean_pause_ == 0ns ? last_pause_ : (last_pause_ - mean_pause_) / 8;
    recent_cost_ += last_cost_ - recent_cost_ / 8;
    last_cost_ += aftermath;
    recent_time_ += (end - last_end_) - recent_time_ / 8;
    if (std::exchange(hurry_at_, {}))
        hurry_rested_ = std::max(hurry_rested_, start) + last_pause_ * time_per_cost;
    last_end_ = end;
    // However long a cut takes, the job gets to run.
    due_ = std::max(start + length_, end + length_ / 2);
}

void Pacer::held_longer(Nanoseconds time) {
    last_cost_ += time;
    recent_cost_ += time;
    recent_time_ += time;
    last_end_ += time;
    due_ += time + time / 2;
}

void Pacer::persisted(std::uint64_t pages, std::uint64_t new_pages, std::uint64_t bytes_written) {
    failures_ = 0;
    if (is_fixed_)
        return;
    // A page must be stored once however long the epochs are, so new ones do not count.
    const double fresh = std::min(1.0, 1.0 * new_pages / std::max<std::uint64_t>(pages, 1));
    const auto wanted = std::chrono::duration_cast<Nanoseconds>(
        (last_cost_ - cost_of_pages_ * fresh) * time_per_cost);
    length_ = std::clamp(wanted > length_ ? std::min(wanted, 2 * length_) : (wanted + length_) / 2,
                         shortest_epoch, longest_epoch);
    due_ = last_end_ + length_;

    if (on_disk_) {
        // Each byte goes to the log too.
        const auto bytes = static_cast<std::int64_t>(2 * bytes_written * (1 - fresh));
        disk_rested_ = std::min(std::max(disk_rested_, last_end_) + bytes * disk_time_per_byte,
                                last_end_ + disk_allowance + longest_epoch);
        not_before_ = std::max(not_before_, disk_rested_ - disk_allowance);
    }
}

void Pacer::failed(bool may_pass_soon) {
    failures_ = std::min(failures_ + 1, 16);
    const Nanoseconds wait = may_pass_soon ? std::min<Nanoseconds>(1ms * (1 << failures_), length_)
                                           : std::min<Nanoseconds>(length_ * failures_, 1s);
    due_ = last_end_ +
           std::max(wait, may_pass_soon && failures_ < 4 ? 0ns : last_pause_ * time_per_cost);
}

void Pacer::hurry() {
    if (is_fixed_ || hurry_at_)
        return;
    // The call has yet to run, and more of its kind often follow.
    hurry_at_ = std::max(Clock::now() + 500us, hurry_rested_ - hurry_allowance);
}

Clock::time_point Pacer::due() const {
    return std::max(std::min(due_, hurry_at_.value_or(due_)), not_before_);
}

void Pacer::describe(Summary& summary) const {
    summary.epoch_ns = std::max<Nanoseconds>(length_, not_before_ - last_end_).count();
    summary.pause_ns = last_pause_.count();
    summary.pause_mean_ns = mean_pause_.count();
    summary.overhead_ppm = static_cast<std::int64_t>(
        1e6 * std::min(1.0, 1.0 * recent_cost_ / std::max(recent_time_, length_)));
}

}  // namespace pecos::job
