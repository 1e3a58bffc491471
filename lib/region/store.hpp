// SPDX-License-Identifier: MIT
#pragma once

#include "pool/recovery.hpp"
#include "region/engine.hpp"

namespace pecos::region {

/// A pool that is open for changes: a file that this process has locked, or one that pecosd serves.
/// Any thread may call it.
class Store {
public:
    /// Writes bytes at an offset of a new region.
    using Fill = std::function<void(std::uint64_t offset, std::span<const std::byte>)>;

    /// Through pecosd if it serves this path.
    static std::shared_ptr<Store> open(const std::string& path);

    Store() = default;
    Store(const Store&) = delete;
    virtual ~Store() = default;

    [[nodiscard]] virtual pecos::Engine engine() const = 0;
    [[nodiscard]] virtual bool is_durable() const = 0;
    [[nodiscard]] virtual bool has_region(const std::string& name) = 0;

    /// For this user. Of `spec` it takes the name, size, epoch and history.
    virtual void create_region(const pool::RegionSpec& spec) = 0;
    /// The region appears whole once `content` has returned, or not at all.
    virtual void import_region(const pool::RegionSpec& spec,
                               const std::function<void(const Fill&)>& content) = 0;
    virtual void remove_region(const std::string& name) = 0;
    virtual void grow_region(const std::string& name, std::uint64_t size) = 0;
    virtual void set_history(const std::string& name, const pool::History& history) = 0;
    virtual void rewind_region(const std::string& name, Epoch epoch) = 0;

    /// Recovers the region if it must. The store must outlive the engine.
    virtual std::unique_ptr<Engine> open_engine(const std::string& name,
                                                const RegionOptions& options) = 0;

protected:
    /// As `spec`, but incomplete and under a name that no one else has.
    static pool::RegionSpec stand_in_for(pool::RegionSpec spec);
};

std::shared_ptr<Store> open_file_store(const std::string& path);

}  // namespace pecos::region
