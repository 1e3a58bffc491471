// SPDX-License-Identifier: MIT
#include "daemon/log_keeper.hpp"

#include <algorithm>

#include "daemon/journal.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::daemon {
namespace {

constexpr std::uint64_t idle_spare_chunks = 2;
constexpr std::uint64_t busy_spare_chunks = 4;
constexpr auto quiet_before_shrinking = std::chrono::seconds(5);
/// Long enough for the other regions to persist and give up their logs.
constexpr auto patience_before_denying = std::chrono::seconds(2);

std::uint64_t excess(std::uint64_t value, std::uint64_t over) {
    return value > over ? value - over : 0;
}

}  // namespace

LogKeeper::LogKeeper(pool::Pool& pool, const Module& module, std::uint64_t log_limit)
    : pool_(pool), module_(module), limit_chunks_(log_limit / pool.chunk_size()) {}

void LogKeeper::adopt(pool::Slot slot) {
    for (const pool::Chunk chunk : pool_.regions().at(slot).log)
        module_.supply(slot, chunk);
    logs_[slot] = {Clock::now(), std::nullopt};
    grow(slot, idle_spare_chunks);
}

void LogKeeper::grow(pool::Slot slot, std::uint64_t spare_wanted) {
    const pecos_status status = module_.status(slot).value();
    const std::uint64_t allowed =
        excess(limit_chunks_, status.log_live_chunks + status.log_spare_chunks);

    // Only a writer that waits may take from other logs, and only if the limit lets it finish.
    const std::uint64_t needed = excess(status.log_wanted_chunks, status.log_spare_chunks);
    if (needed <= allowed)
        make_free(std::min<std::uint64_t>(needed, UINT32_MAX), slot);

    const std::uint64_t count =
        std::min({std::max(needed, excess(spare_wanted, status.log_spare_chunks)), allowed,
                  std::uint64_t{UINT32_MAX}});
    const std::vector<pool::Chunk> chunks = pool_.add_log_chunks(slot, count);
    for (const pool::Chunk chunk : chunks)
        module_.supply(slot, chunk);

    for (std::uint64_t lacking = excess(needed, chunks.size()); lacking != 0 && module_.shed(slot);)
        --lacking;
    // The module cannot cut for an owner, so the owner must hear in time that no more is coming.
    if (status.cuts_owned != 0 && chunks.empty() && status.log_spare_chunks < spare_wanted)
        module_.hurry(slot);
}

void LogKeeper::shrink(pool::Slot slot, std::uint64_t most) {
    std::vector<pool::Chunk> taken;
    while (taken.size() < most) {
        const auto chunk = module_.reclaim(slot);
        if (!chunk)
            break;
        taken.push_back(*chunk);
    }
    pool_.free_log_chunks(slot, taken);
}

std::uint64_t LogKeeper::reclaimable() const {
    std::uint64_t chunks = 0;
    for (const auto& [slot, log] : logs_) {
        const pecos_status status = module_.status(slot).value();
        chunks += excess(status.log_spare_chunks, status.log_live_chunks == 0 ? 1 : 0);
    }
    return chunks;
}

void LogKeeper::make_free(std::uint32_t chunks, std::optional<pool::Slot> except) {
    for (const auto& [slot, log] : logs_) {
        if (pool_.table().available() >= chunks)
            return;
        if (slot != except)
            shrink(slot, chunks - pool_.table().available());
    }
}

void LogKeeper::answer_requests() {
    // One round only: a region that asks without end must not keep the daemon from its other work.
    for (std::size_t round = 0; round <= logs_.size(); ++round) {
        const auto slot = module_.next_request();
        if (!slot)
            return;
        const auto log = logs_.find(*slot);
        if (log == logs_.end())
            continue;
        log->second.last_request = Clock::now();
        // Doubling keeps the requests few.
        grow(*slot,
             std::max<std::uint64_t>(busy_spare_chunks, module_.status(*slot)->log_live_chunks));
    }
}

bool LogKeeper::shed_others(pool::Slot starving) {
    const pecos_status status = module_.status(starving).value();
    if (status.log_live_chunks + status.log_wanted_chunks > limit_chunks_)
        return false;
    const std::uint64_t lacking = std::max<std::uint64_t>(
        excess(status.log_wanted_chunks, status.log_spare_chunks), status.log_live_chunks);
    std::uint64_t shed = 0;
    for (const auto& [slot, log] : logs_) {
        while (shed < lacking && module_.shed(slot))
            ++shed;
    }
    return shed != 0;
}

void LogKeeper::watch_for_starvation(pool::Slot slot) {
    grow(slot, 0);
    Log& log = logs_.at(slot);
    const pecos_status status = module_.status(slot).value();
    if (status.log_wanted_chunks <= status.log_spare_chunks) {
        log.starved_since.reset();
    } else if (!log.starved_since) {
        log.starved_since = Clock::now();
        for (const auto& [other, unused] : logs_)
            module_.hurry(other);
    } else if (shed_others(slot)) {
        grow(slot, 0);
    } else if (Clock::now() - *log.starved_since >= patience_before_denying) {
        const std::uint64_t wanted = status.log_live_chunks + status.log_wanted_chunks;
        journal(
            LOG_ERR,
            "region {}: epoch {} is too large: it needs a log of {}, and {}; its writer gets an "
            "error, and epoch {} is intact",
            quote(pool_.regions().at(slot).name), status.executing_epoch,
            format_size(wanted * pool_.chunk_size()),
            wanted > limit_chunks_ ? "regions.log_limit is less" : "the pool is full",
            status.persisted_epoch);
        module_.deny(slot);
        log.starved_since.reset();
    }
}

void LogKeeper::collect() {
    for (auto& [slot, log] : logs_) {
        const pecos_status status = module_.status(slot).value();
        if (status.log_wanted_chunks != 0) {
            watch_for_starvation(slot);
            continue;
        }
        log.starved_since.reset();
        // By halves: just after a persist, even a busy log is all spare.
        const std::uint64_t surplus =
            excess(status.log_spare_chunks,
                   std::max<std::uint64_t>(idle_spare_chunks, status.log_live_chunks));
        if (Clock::now() - log.last_request >= quiet_before_shrinking)
            shrink(slot, (surplus + 1) / 2);
    }
}

}  // namespace pecos::daemon
