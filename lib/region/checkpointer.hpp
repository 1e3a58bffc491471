// SPDX-License-Identifier: MIT
#pragma once

#include "region/engine.hpp"
#include "region/notifier.hpp"
#include "region/section_gate.hpp"

namespace pecos::region {

/// Cuts a region between sections, by the clock and on request, and persists each epoch.
class Checkpointer {
public:
    Checkpointer(Engine& engine, SectionGate& gate, Notifier& notifier,
                 std::chrono::nanoseconds epoch_length);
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
    /// Returns whether the engine asks for a cut.
    bool sleep_until(Clock::time_point time, bool listen);
    /// Returns early once `wanted` is persisted, and false if open sections outlast `patience`.
    bool try_checkpoint(Epoch wanted, Clock::duration patience);
    void record_pause(Clock::duration pause);

    Engine& engine_;
    SectionGate& gate_;
    Notifier& notifier_;
    const std::chrono::nanoseconds epoch_length_;
    std::atomic<Epoch> executing_;
    std::atomic<Epoch> observed_ = 0;
    std::mutex checkpoint_mutex_;

    mutable std::mutex statistics_mutex_;
    Statistics statistics_;

    std::atomic<bool> stopping_ = false;
    FileDescriptor stop_signal_;
    std::thread timer_;
};

}  // namespace pecos::region
