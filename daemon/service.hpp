// SPDX-License-Identifier: MIT
#pragma once

#include <map>
#include <memory>

#include "control/protocol.hpp"
#include "daemon/config.hpp"
#include "daemon/log_keeper.hpp"
#include "media/mapped_medium.hpp"
#include "pool/recovery.hpp"

namespace pecos::daemon {

/// Lets a test stand between the daemon and the mapped pool.
using Interposer =
    std::function<std::unique_ptr<media::Medium>(media::MappedMedium&, const Module&)>;

/// One pool, lent to the module, and its regions.
class Service {
public:
    /// Recovers and attaches every region that the module does not have already. One that cannot
    /// be recovered is reported and left as it is.
    Service(const Config& config, const Interposer& interposer);

    [[nodiscard]] const pool::Pool& pool() const { return pool_; }
    [[nodiscard]] const Module& module() const { return module_; }
    [[nodiscard]] LogKeeper& logs() { return logs_; }

    const pool::Region& create_region(const pool::RegionSpec& spec, const pool::Progress& progress);
    void remove_region(const pool::Region& region);
    /// Stores what chown and chmod have done to the nodes.
    void save_ownership();

    [[nodiscard]] control::Json describe_pool() const;
    [[nodiscard]] control::Json describe_region(const pool::Region& region) const;

    /// Persists every region, waiting a few seconds at most.
    void persist_all() const;
    /// Takes the pool back from the module and closes it. False if a region is open.
    bool release();

private:
    FileDescriptor open_pool();
    void settle_near_device();
    void bring_up(const pool::Region& region);

    Module module_;
    std::string path_;
    bool lent_before_ = false;
    media::MappedMedium mapping_;
    std::unique_ptr<media::Medium> interposed_;
    pool::Pool pool_;
    LogKeeper logs_;
    std::optional<int> numa_node_;
    std::vector<std::string> warnings_;
    std::map<pool::Slot, pool::Recovery> recoveries_;
    std::map<pool::Slot, std::string> problems_;
};

}  // namespace pecos::daemon
