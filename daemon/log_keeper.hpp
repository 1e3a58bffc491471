// SPDX-License-Identifier: MIT
#pragma once

#include <map>

#include "daemon/module.hpp"
#include "pool/pool.hpp"

namespace pecos::daemon {

/// The log allocator and garbage collector of attached regions.
///
/// The module reuses its own garbage chunks, so a steady writer needs nothing from here. A log
/// grows when the module asks, and shrinks once it has not asked for a while or the pool is full.
class LogKeeper {
public:
    LogKeeper(pool::Pool& pool, const Module& module, std::uint64_t log_limit);

    /// Hands over every chunk of the region's log that the module lacks, as a killed daemon may
    /// have left some, and tops the log up.
    void adopt(pool::Slot slot);
    void forget(pool::Slot slot) { logs_.erase(slot); }

    void answer_requests();
    /// About once a second.
    void collect();
    /// How many chunks make_free() could take now.
    [[nodiscard]] std::uint64_t reclaimable() const;
    /// Takes spare chunks from the logs until `chunks` are free, or none is left to take.
    void make_free(std::uint32_t chunks, std::optional<pool::Slot> except = std::nullopt);

private:
    using Clock = std::chrono::steady_clock;

    struct Log {
        Clock::time_point last_request;
        std::optional<Clock::time_point> starved_since;
    };

    void grow(pool::Slot slot, std::uint64_t spare_wanted);
    void shrink(pool::Slot slot, std::uint64_t most);
    /// History gives way to a writer, whoever's it is. Returns whether any did.
    bool shed_others(pool::Slot starving);
    void watch_for_starvation(pool::Slot slot);

    pool::Pool& pool_;
    const Module& module_;
    std::uint64_t limit_chunks_;
    std::map<pool::Slot, Log> logs_;
};

}  // namespace pecos::daemon
