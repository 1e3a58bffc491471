// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/controller.hpp"
#include "model/sim/machine/hierarchy.hpp"
#include "model/sim/machine/oracle.hpp"

namespace pecos::sim {

/// The parts of the machine that a scheme works with.
class Hardware {
public:
    Hardware(const Config& config, unsigned cores, Oracle* oracle);

    /// Ends the executing epoch after the last store so far, and returns its number, from 1.
    std::uint64_t commit_epoch();
    /// Vouches that the epochs, or a core's transactions, up to `number` survive from `when` on.
    void promise(std::uint64_t number, Time when, unsigned core = 0) {
        if (oracle_ != nullptr)
            oracle_->promise(core, number, when);
    }
    /// Stops the world.
    void stall_until(Time when) {
        resume_ = std::max(resume_, when);
        horizon_ = 0;
    }
    /// Has Scheme::wake() called at `when`, in place of any call arranged before.
    void wake_at(Time when) {
        wake_ = when;
        horizon_ = std::min(horizon_, when);
    }
    /// The same, unless an earlier call is arranged.
    void wake_by(Time when) { wake_at(std::min(wake_, when)); }
    [[nodiscard]] bool wake_pending() const { return wake_ != never; }
    /// In instructions for each core. At first it is the setting epoch.length.
    void set_epoch_length(std::uint64_t instructions);

    const Config config;
    const unsigned cores;
    const Time cycle;
    const Time issue_time;  ///< of one instruction
    Controller nvm;
    Hierarchy caches;

private:
    friend class Core;
    friend class Machine;

    Oracle* oracle_;
    Time resume_ = 0;
    Time wake_ = never;
    Time horizon_ = 0;  ///< the running core must yield once its time reaches this
    std::uint64_t instructions_ = 0;
    std::uint64_t epoch_length_ = 0;
    std::uint64_t epoch_end_ = 0;
    std::uint64_t commits_ = 0;
    std::uint64_t stores_made_ = 0;
};

}  // namespace pecos::sim
