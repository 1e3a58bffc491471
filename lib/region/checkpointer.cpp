// SPDX-License-Identifier: MIT
#include "region/checkpointer.hpp"

#include <poll.h>
#include <sys/eventfd.h>
#include <array>

#include "support/fail.hpp"
#include "support/no_cancel.hpp"

namespace pecos::region {
namespace {

using namespace std::chrono_literals;

// A cut that long sections hold up gives way for as long as it waited, then waits twice as long.
constexpr auto first_patience = 20ms;
constexpr auto most_patience = 2s;
/// With no section there should be no write, so an idle region is looked at only this often.
constexpr auto idle_look_period = 1s;

std::chrono::nanoseconds doubled(std::chrono::nanoseconds patience) {
    return std::min<std::chrono::nanoseconds>(2 * patience, most_patience);
}

std::unique_ptr<StopHold> listen_for_stops() {
    auto warning = PowerWarning::listen(PowerWarning::Turn::last);
    return warning ? std::make_unique<StopHold>(std::move(*warning)) : nullptr;
}

}  // namespace

Checkpointer::Checkpointer(Engine& engine, SectionGate& gate, Notifier& notifier,
                           std::chrono::nanoseconds epoch_length, Inspect inspect)
    : engine_(engine),
      gate_(gate),
      notifier_(notifier),
      epoch_length_(epoch_length),
      inspect_(std::move(inspect)),
      executing_(notifier.persisted() + 1),
      stop_signal_(::eventfd(0, EFD_CLOEXEC), "an eventfd"),
      stop_hold_(listen_for_stops()),
      memory_watch_(engine.can_be_frugal()
                        ? std::make_unique<MemoryWatch>([this] { return relieve_memory(); })
                        : nullptr),
      timer_(start_quiet_thread("pecos-cut", [this] { keep_time(); })) {}

Checkpointer::~Checkpointer() {
    memory_watch_.reset();
    stopping_ = true;
    ::eventfd_write(stop_signal_.get(), 1);
    timer_.join();
}

Epoch Checkpointer::observe_epoch() {
    const Epoch epoch = executing_;
    for (Epoch known = observed_;
         known < epoch && !observed_.compare_exchange_weak(known, epoch);) {
    }
    return epoch;
}

bool Checkpointer::capture() {
    const std::vector<media::ByteRange> written = engine_.find_writes();
    if (written.empty() && observed_ < executing_)
        return false;
    inspect_(written);
    engine_.capture();
    ++executing_;
    return true;
}

void Checkpointer::persist() {
    engine_.persist();
    notifier_.announce(executing_ - 1);
}

void Checkpointer::fail_with_current_exception() {
    try {
        throw;
    } catch (const Error& error) {
        gate_.fail(error);
    } catch (const std::exception& error) {
        gate_.fail(Error(ErrorKind::failed, error.what()));
    }
    gate_.open();
    notifier_.announce_failure();
    gate_.throw_if_failed();
}

bool Checkpointer::try_checkpoint(Epoch wanted, Clock::duration patience) {
    { const std::lock_guard after_any_last_cut(turnstile_); }
    const std::lock_guard lock(checkpoint_mutex_);
    if (notifier_.persisted() >= wanted)
        return true;
    try {
        const auto start = Clock::now();
        if (!gate_.close(patience))
            return false;
        const auto closed = Clock::now();
        const bool captured = capture();
        last_work_ = Clock::now() - closed;
        gate_.open();
        if (captured) {
            record_pause(Clock::now() - start);
            persist();
        } else {
            engine_.verify_reads();
        }
    } catch (const std::exception&) {
        fail_with_current_exception();
    }
    return true;
}

bool Checkpointer::try_last_cut(Clock::duration patience) {
    const std::lock_guard first_in_line(turnstile_);
    const std::lock_guard lock(checkpoint_mutex_);
    bool answered = false;
    try {
        const auto start = Clock::now();
        if (!gate_.close(patience))
            return false;
        {
            const StopHold::Closed closed(*stop_hold_);
            if (capture()) {
                record_pause(Clock::now() - start);
                persist();
            }
            // Shorter, so that it gives way while the region that it holds up is still closing.
            answered = closed.sleep_through_stop(patience / 4);
        }
        gate_.open();
    } catch (const std::exception&) {
        fail_with_current_exception();
    }
    return answered;
}

void Checkpointer::take_last_cut() {
    for (std::chrono::nanoseconds patience = first_patience;
         !stopping_ && stop_hold_->warning().is_pending() && !try_last_cut(patience);
         patience = doubled(patience))
        // Just long enough to let those through that were held off.
        std::this_thread::sleep_for(patience / 20);
}

Epoch Checkpointer::sync() {
    const NoCancel no_cancel;
    gate_.throw_if_failed();
    const Epoch wanted = executing_;
    for (std::chrono::nanoseconds patience = first_patience; !try_checkpoint(wanted, patience);
         patience = doubled(patience))
        std::this_thread::sleep_for(patience);
    return notifier_.persisted();
}

bool Checkpointer::sleep_until(Clock::time_point time, bool listen) {
    std::array<pollfd, 3> watched{
        {{stop_signal_.get(), POLLIN, 0},
         {listen ? engine_.urgency_descriptor() : -1, POLLRDBAND, 0},
         {stop_hold_ ? stop_hold_->warning().descriptor() : -1, POLLIN, 0}}};
    const std::int64_t left =
        std::max<std::int64_t>(std::chrono::nanoseconds(time - Clock::now()).count(), 0);
    const timespec timeout{left / 1'000'000'000, left % 1'000'000'000};
    ::ppoll(watched.data(), watched.size(), &timeout, nullptr);
    if ((watched[2].revents & POLLIN) != 0)
        take_last_cut();
    return watched[1].revents != 0;
}

void Checkpointer::tend() {
    const std::lock_guard lock(checkpoint_mutex_);
    // A failed epoch may be half written.
    if (gate_.has_failed())
        return;
    try {
        engine_.tend();
    } catch (const std::exception&) {
        fail_with_current_exception();
    }
}

bool Checkpointer::relieve_memory() {
    gate_.throttle(true);
    engine_.be_frugal(true);
    try {
        // The first persists what has been written, and the second gives it back.
        if (try_checkpoint(UINT64_MAX, most_patience))
            try_checkpoint(UINT64_MAX, most_patience);
    } catch (const Error&) {
        // The gate has the reason.
    }
    engine_.be_frugal(false);
    gate_.throttle(false);
    return !gate_.has_failed();
}

void Checkpointer::keep_time() {
    auto last_tick = Clock::now();
    auto last_look = last_tick;
    // However long a cut holds sections off, they get as long to run.
    Clock::duration pause{};
    try {
        for (;;) {
            const bool urgent =
                sleep_until(last_tick + std::max<Clock::duration>(epoch_length_, 2 * pause), true);
            if (stopping_)
                break;
            last_tick = Clock::now();
            pause = {};
            tend();
            if (!gate_.take_activity() && !urgent && observed_ < executing_ &&
                last_tick - last_look < idle_look_period)
                continue;
            last_look = last_tick;
            const Epoch wanted = executing_;
            for (std::chrono::nanoseconds patience = first_patience;
                 !stopping_ && !try_checkpoint(wanted, patience); patience = doubled(patience))
                sleep_until(Clock::now() + patience, false);
            pause = last_work_;
        }
    } catch (const Error&) {
        // The gate has the reason, and gives it to whoever next uses the region.
    }
    stop_hold_.reset();
}

void Checkpointer::record_pause(Clock::duration pause) {
    const std::lock_guard lock(statistics_mutex_);
    ++statistics_.cuts;
    statistics_.last_pause = pause;
    statistics_.total_pause += pause;
    statistics_.longest_pause = std::max(statistics_.longest_pause, statistics_.last_pause);
}

Statistics Checkpointer::statistics() const {
    const std::lock_guard lock(statistics_mutex_);
    return statistics_;
}

}  // namespace pecos::region
