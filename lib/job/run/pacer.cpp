// SPDX-License-Identifier: MIT
#include "job/run/pacer.hpp"

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

constexpr Nanoseconds shortest_epoch = 100ms, longest_epoch = 1h;
/// Cuts may spend so long's budget in advance, so that one slow cut does not make a long epoch.
/// Cuts out of turn have the same for themselves.
constexpr Nanoseconds budget_allowance = 4s;
constexpr Nanoseconds dearest_page = 20us;
/// A disk gets 8 MiB a second in the long run, and 256 seconds' worth at once.
constexpr Nanoseconds disk_time_per_byte{1'000'000'000 / (8 << 20)};
constexpr Nanoseconds disk_allowance = 256s, longest_rest_of_disk = 60s;

Nanoseconds times(Nanoseconds time, double factor) {
    return std::chrono::duration_cast<Nanoseconds>(time * factor);
}

}  // namespace

Pacer::Pacer(std::optional<Nanoseconds> fixed, bool on_disk, Pace pace, Clock::time_point now)
    : is_fixed_(fixed.has_value()),
      on_disk_(on_disk),
      time_per_cost_(1e6 / pace.overhead_ppm),
      max_loss_(pace.max_loss_ns),
      length_(fixed.value_or(max_loss_ == 0ns ? shortest_epoch
                                              : std::min(shortest_epoch, max_loss_ / 2))),
      persisted_cut_(now),
      last_end_(now),
      due_(now),
      disk_rested_(now) {}

void Pacer::paused(const Pause& pause) {
    const auto [start, end, staging, faulting, aftermath] = pause;
    cost_of_pages_ = staging + faulting;
    last_pause_ = end - start;
    last_cost_ = last_pause_ + faulting;
    mean_pause_ += mean_pause_ == 0ns ? last_pause_ : (last_pause_ - mean_pause_) / 8;
    recent_cost_ += last_cost_ - recent_cost_ / 8;
    last_cost_ += aftermath;
    recent_time_ += (end - last_end_) - recent_time_ / 8;
    if (std::exchange(hurry_at_, {}))
        hurry_rested_ = std::max(hurry_rested_, start) + times(last_pause_, time_per_cost_);
    last_start_ = start;
    last_end_ = end;
    held_longer_ = {};
    // However long a cut takes, the job gets to run.
    due_ = std::max(start + length_, end + length_ / 2);
}

void Pacer::held_longer(Nanoseconds time) {
    held_longer_ += time;
    recent_cost_ += time;
    recent_time_ += time;
    last_end_ += time;
    due_ += time + time / 2;
}

void Pacer::persisted(std::uint64_t pages, std::uint64_t new_pages, std::uint64_t bytes_written,
                      Clock::time_point now) {
    failures_ = 0;
    if (is_fixed_)
        return;
    if (max_loss_ != 0ns)
        return pace_by_loss(now);
    // A pause in which we were frozen, as by a scheduler, must not put off the next cut for an
    // hour.
    last_cost_ = believed_cost_ =
        std::min(last_cost_, 1s + 2 * believed_cost_ + Nanoseconds(pages * dearest_page));
    cost_of_pages_ = std::min(cost_of_pages_, last_cost_);
    pace_by_overhead(std::min(1.0, 1.0 * new_pages / std::max<std::uint64_t>(pages, 1)),
                     bytes_written);
}

void Pacer::pace_by_overhead(double fresh, std::uint64_t bytes_written) {
    // A page must be stored once however long the epochs are, so new ones do not count.
    const Nanoseconds owed = times(last_cost_ - times(cost_of_pages_, fresh), time_per_cost_);
    const Nanoseconds wanted = owed + times(held_longer_, time_per_cost_);
    length_ = std::clamp(wanted > length_ ? std::min(wanted, 2 * length_) : (wanted + length_) / 2,
                         shortest_epoch, longest_epoch);
    budget_rested_ =
        std::min(std::max(budget_rested_, last_start_) + owed, last_end_ + longest_epoch);
    length_ = std::max<Nanoseconds>(length_, budget_rested_ - budget_allowance - last_end_);
    due_ = last_end_ + length_;

    if (on_disk_) {
        // Each byte goes to the log too.
        const auto bytes = static_cast<std::int64_t>(2 * bytes_written * (1 - fresh));
        disk_rested_ = std::min(std::max(disk_rested_, last_end_) + bytes * disk_time_per_byte,
                                last_end_ + disk_allowance + longest_rest_of_disk);
        not_before_ = std::max(not_before_, disk_rested_ - disk_allowance);
    }
}

void Pacer::pace_by_loss(Clock::time_point now) {
    // Until this cut was persisted, a crash went back to the one before it.
    const bool was_late = now - std::exchange(persisted_cut_, last_start_) > max_loss_;
    late_cuts_ = was_late ? late_cuts_ + 1 : 0;
    latency_ = std::max<Nanoseconds>(now - last_start_, latency_ - latency_ / 8);
    // A longer epoch writes more, and so takes longer to persist.
    length_ = std::max(std::min(max_loss_ * 7 / 8 - 2 * latency_, 2 * length_), max_loss_ / 4);
    due_ = std::max(last_start_ + length_, last_end_ + length_ / 2);
}

void Pacer::failed(bool may_pass_soon) {
    failures_ = std::min(failures_ + 1, 16);
    const Nanoseconds wait = may_pass_soon ? std::min<Nanoseconds>(1ms * (1 << failures_), length_)
                                           : std::min<Nanoseconds>(length_ * failures_, 1s);
    due_ =
        last_end_ +
        std::max(wait, may_pass_soon && failures_ < 4 ? 0ns : times(last_pause_, time_per_cost_));
}

void Pacer::hurry() {
    if (is_fixed_ || hurry_at_)
        return;
    // The call has yet to run, and more of its kind often follow.
    hurry_at_ = std::max(Clock::now() + 500us, hurry_rested_ - budget_allowance);
}

Clock::time_point Pacer::due() const {
    return std::max(std::min(due_, hurry_at_.value_or(due_)), not_before_);
}

Nanoseconds Pacer::epoch_length() const {
    return std::max<Nanoseconds>(length_, not_before_ - last_end_);
}

void Pacer::describe(Summary& summary) const {
    summary.epoch_ns = epoch_length().count();
    summary.pause_ns = last_pause_.count();
    summary.pause_mean_ns = mean_pause_.count();
    summary.overhead_ppm = static_cast<std::int64_t>(
        1e6 * std::min(1.0, 1.0 * recent_cost_ / std::max(recent_time_, length_)));
}

}  // namespace pecos::job
