// SPDX-License-Identifier: MIT
#pragma once

#include <mutex>
#include <set>

#include "pool/pool.hpp"
#include "region/engine.hpp"
#include "region/registry.hpp"

namespace pecos::region {

/// A pool file that this process has to itself, as its buffered engines share it.
struct LockedPool {
    explicit LockedPool(const std::string& path);

    /// Holds the lock and nothing else, so that a forked child can let go of it.
    FileDescriptor lock;
    CloseOnFork lock_in_child;
    FileDescriptor file;
    std::unique_ptr<media::Medium> medium;

    std::mutex mutex;  ///< for the medium and all below
    pool::Pool pool;
    std::set<pool::Slot> open_regions;
};

std::unique_ptr<Engine> open_buffered_engine(LockedPool& pool, pool::Slot slot,
                                             const RegionOptions& options);

}  // namespace pecos::region
