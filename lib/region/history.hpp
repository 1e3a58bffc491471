// SPDX-License-Identifier: MIT
#pragma once

#include "region/epoch_reader.hpp"

namespace pecos::region {

struct KeptEpoch {
    std::uint64_t epoch = 0;
    std::uint64_t time_ns = 0;
    /// How much of the region the next epoch changed; 0 for the persisted one.
    std::uint64_t bytes_changed_after = 0;
};

struct KeptHistory {
    pool::History setting;
    /// Oldest first; the last is the persisted one. Of epochs with the same contents, only the
    /// last.
    std::vector<KeptEpoch> epochs;
    /// Every epoch from this one to the persisted one is kept.
    std::uint64_t oldest = 0;

    /// Throws unless `epoch` is kept.
    void require(const std::string& region, std::uint64_t epoch) const;
};

/// What the region's setting keeps. The log may hold a little more, which is not offered.
KeptHistory read_history(const std::string& pool, const std::string& region);

/// Calls `visit` with the reader's epoch, in order and in pieces. At the end it throws
/// ErrorKind::damaged if that was the persisted epoch, and does not match its checksums.
void read_epoch(EpochReader& reader, const std::function<void(std::span<const std::byte>)>& visit);

}  // namespace pecos::region
