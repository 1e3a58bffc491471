// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "pool/home_checksums.hpp"

namespace pecos::region {

/// Holds one persisted epoch of a region in view, while writers go on.
class EpochReader {
public:
    using VisitEntry = std::function<void(const pecos_undo_entry&, std::span<const std::byte> old)>;

    struct Facts {
        std::string region;
        std::uint64_t size = 0;
        /// The kept epoch that is nearest to the one asked for.
        std::uint64_t epoch = 0;
        std::uint64_t persisted = 0;
        std::uint64_t persisted_ns = 0;
        std::chrono::nanoseconds epoch_length{};
        pool::History history;
        /// Of the persisted epoch.
        std::optional<pool::HomeSeal> seal = std::nullopt;
    };

    /// A pool file that nobody is using can be kept from writers for the time.
    enum class Hold { idle_pool, nothing };

    /// Through the module if pecosd serves the pool. Changes nothing, and needs only to read.
    static std::unique_ptr<EpochReader> open(const std::string& pool, const std::string& region,
                                             std::uint64_t epoch, Hold hold = Hold::idle_pool);

    EpochReader() = default;
    EpochReader(const EpochReader&) = delete;
    virtual ~EpochReader() = default;

    [[nodiscard]] virtual const Facts& facts() const = 0;
    /// Home as it is now, later epochs and all.
    virtual void read_home(std::uint64_t offset, std::span<std::byte> bytes) = 0;
    /// The entries beyond the epoch that it has not yet given, oldest first. They cover every
    /// change that an earlier read_home() could have seen.
    virtual void read_new_entries(const VisitEntry& visit) = 0;
};

}  // namespace pecos::region
