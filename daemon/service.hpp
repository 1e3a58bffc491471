// SPDX-License-Identifier: MIT
#pragma once

#include <map>
#include <memory>

#include "control/protocol.hpp"
#include "daemon/config.hpp"
#include "daemon/log_keeper.hpp"
#include "daemon/loss_window.hpp"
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
    void grow_region(const pool::Region& region, std::uint64_t size,
                     const pool::Progress& progress);
    void set_history(const pool::Region& region, const pool::History& history);
    void rewind_region(const pool::Region& region, pool::Epoch epoch,
                       const pool::Progress& progress);
    void complete_region(const pool::Region& region, const std::string& name);
    /// Throws the reason if the region could not be brought up.
    void require_sound(const pool::Region& region) const;
    /// Stores what chown and chmod have done to the nodes.
    void save_ownership();
    /// To be called now and then, for the loss windows.
    void observe_regions();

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
    void take_down(const pool::Region& region, const char* action);
    /// Brings the region up again afterwards, whatever happens.
    void while_detached(const pool::Region& region, const char* action,
                        const std::function<void()>& change);
    void make_free(std::uint64_t chunks);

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
    std::vector<LossWindow> loss_windows_{pecos_slot_count(PECOS_CHUNK_SHIFT)};
};

}  // namespace pecos::daemon
