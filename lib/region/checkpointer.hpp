// SPDX-License-Identifier: MIT
#pragma once

#include "region/engine.hpp"
#include "region/memory_watch.hpp"
#include "region/notifier.hpp"
#include "region/section_gate.hpp"
#include "region/stop_hold.hpp"

namespace pecos::region {

/// Cuts a region between sections, by the clock, on request, when memory runs short and at a
/// power warning, and persists each epoch.
class Checkpointer {
public:
    /// Sees what an epoch wrote, while no section is open. If it throws, the region fails.
    using Inspect = std::function<void(std::span<const media::ByteRange> written)>;

    Checkpointer(Engine& engine, SectionGate& gate, Notifier& notifier,
                 std::chrono::nanoseconds epoch_length, Inspect inspect);
    Checkpointer(const Checkpointer&) = delete;
    ~Checkpointer();

    /// The executing epoch. Someone may now wait for it, so it will end even if it stays empty.
    Epoch observe_epoch();
    [[nodiscard]] Epoch executing() const { return executing_; }
    /// On the caller's thread, which spares it two hand-overs. Callers that queue up share a cut.
    Epoch sync();
    [[nodiscard]] Statistics statistics() const;

private:
    using Clock = std::chrono::steady_clock;

    void keep_time();
    void tend();
    /// Holds sections off until all that can be given back has been. False if the region has
    /// failed.
    bool relieve_memory();
    /// Sees to a power warning meanwhile. Returns whether the engine asks for a cut.
    bool sleep_until(Clock::time_point time, bool listen);
    /// Returns early once `wanted` is persisted, and false if open sections outlast `patience`.
    bool try_checkpoint(Epoch wanted, Clock::duration patience);
    /// Until it succeeds or the Stop is over.
    void take_last_cut();
    /// As try_checkpoint(), but sections stay held off until the machine runs on.
    bool try_last_cut(Clock::duration patience);
    /// With the gate closed. Returns whether there is an epoch to persist.
    bool capture();
    void persist();
    /// Fails the region with the exception that is being handled, and throws.
    void fail_with_current_exception();
    void record_pause(Clock::duration pause);

    Engine& engine_;
    SectionGate& gate_;
    Notifier& notifier_;
    const std::chrono::nanoseconds epoch_length_;
    const Inspect inspect_;
    std::atomic<Epoch> executing_;
    std::atomic<Epoch> observed_ = 0;
    /// Taken first, so that a stream of sync() calls cannot starve the last cut.
    std::mutex turnstile_;
    /// The last pause, without its wait for sections.
    std::atomic<Clock::duration> last_work_{};
    std::mutex checkpoint_mutex_;

    mutable std::mutex statistics_mutex_;
    Statistics statistics_;

    std::atomic<bool> stopping_ = false;
    FileDescriptor stop_signal_;
    /// Without the module there is none. It goes when the timer's thread does.
    std::unique_ptr<StopHold> stop_hold_;
    std::unique_ptr<MemoryWatch> memory_watch_;
    std::thread timer_;
};

}  // namespace pecos::region
