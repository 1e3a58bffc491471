// SPDX-License-Identifier: MIT
#include "daemon/service.hpp"

#include <sys/stat.h>
#include <filesystem>
#include <thread>

#include "control/describe.hpp"
#include "daemon/discovery.hpp"
#include "daemon/journal.hpp"
#include "daemon/nodes.hpp"
#include "daemon/numa.hpp"
#include "media/file_medium.hpp"
#include "pool/pool_file.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::daemon {

Service::Service(const Config& config, const Interposer& interposer)
    : path_(std::filesystem::absolute(locate_pool(config))),
      mapping_(open_pool()),
      interposed_(interposer ? interposer(mapping_, module_) : nullptr),
      pool_(interposed_ ? *interposed_ : mapping_, pool::Access::read_write),
      logs_(pool_, module_, config.log_limit) {
    if (pool_.identity().chunk_shift != PECOS_CHUNK_SHIFT)
        fail(ErrorKind::unsupported, "the module needs 2 MiB chunks, and those of {} have {}",
             path_, format_size(pool_.chunk_size()));
    settle_near_device();
    if (!lent_before_)
        module_.lend_pool(mapping_.bytes().first(pool_.table().size() * pool_.chunk_size()));

    const control::Json description = describe_pool();
    for (const auto& warning : description.at("warnings"))
        journal(LOG_WARNING, "{}: {}", path_, warning.get<std::string>());
    for (const auto& [slot, region] : pool_.regions())
        bring_up(region);
}

FileDescriptor Service::open_pool() {
    // The lock belongs to the open file, which the module has kept for us.
    if (auto lent = module_.reopen_pool(path_)) {
        if (!pool::is_same_pool(lent->own_path(), path_))
            fail(ErrorKind::busy,
                 "the module still has the pool {}, not {}; close its regions and unload the "
                 "module first",
                 std::filesystem::read_symlink(lent->own_path()).string(), path_);
        lent_before_ = true;
        return std::move(*lent);
    }

    FileDescriptor file = pool::open_locked(path_, pool::Access::read_write);
    if (std::filesystem::is_regular_file(file.own_path())) {
        if (media::durability_of_file(file) != media::Durability::none)
            fail(ErrorKind::unsupported,
                 "pecosd serves a device-DAX device or a file on tmpfs, and {} is neither", path_);
        // Names a file that is no pool, or is cut short, more clearly than mapping it would.
        media::FileMedium plain(file.duplicate());
        const pool::Pool readable(plain, pool::Access::read_only);
    }
    return file;
}

void Service::settle_near_device() {
    for (const DaxNamespace& space : list_dax_namespaces()) {
        if (!pool::is_same_pool(space.device, path_))
            continue;
        numa_node_ = run_near_node(space.numa_node);
        if (!space.declares_persistence)
            warnings_.emplace_back(
                "the firmware declares no persistence domain, so a power cut may lose flushed "
                "data");
    }
}

void Service::bring_up(const pool::Region& region) {
    try {
        if (!module_.status(region.slot)) {
            const auto start = std::chrono::steady_clock::now();
            pool::Recovery recovery = recover(pool_, region);
            collect_garbage(pool_, region);
            clear_node(region.name);
            module_.attach(region.slot);
            recovery.duration = std::chrono::steady_clock::now() - start;
            recoveries_[region.slot] = recovery;
            journal(LOG_INFO, "region {} is at epoch {}; recovery undid {} in {}",
                    quote(region.name), raw(recovery.epoch), format_size(recovery.bytes_undone),
                    format_duration(recovery.duration));
        }
    } catch (const Error& error) {
        problems_[region.slot] = error.what();
        journal(LOG_ERR, "{}", error.what());
        if (region.has_descriptor())
            block_node(region.name);
        return;
    }
    logs_.adopt(region.slot);
}

const pool::Region& Service::create_region(const pool::RegionSpec& spec,
                                           const pool::Progress& progress) {
    const std::uint32_t needed = pool_.chunks_needed(spec);
    clear_node(spec.name);
    if (needed <= pool_.table().available() + logs_.reclaimable())
        logs_.make_free(needed);

    const pool::Region& region = pool_.create_region(spec, progress);
    try {
        module_.attach(region.slot);
    } catch (const Error&) {
        pool_.remove_region(region.slot);
        throw;
    }
    logs_.adopt(region.slot);
    journal(LOG_INFO, "created region {} of {} for user {}", quote(region.name),
            format_size(region.descriptor.size), region.descriptor.uid);
    return region;
}

void Service::remove_region(const pool::Region& region) {
    const pool::Slot slot = region.slot;
    const std::string name = region.name;
    if (module_.status(slot) && !module_.detach(slot))
        fail(ErrorKind::busy,
             "cannot remove region {}: it is in use; end the programs that have it open",
             quote(name));
    unblock_node(name);
    logs_.forget(slot);
    recoveries_.erase(slot);
    problems_.erase(slot);
    pool_.remove_region(slot);
    journal(LOG_INFO, "removed region {}", quote(name));
}

void Service::save_ownership() {
    for (const auto& [slot, region] : pool_.regions()) {
        const pecos_descriptor& stored = region.descriptor;
        const auto actual = node_ownership(region.name);
        if (problems_.contains(slot) || !actual ||
            *actual == pool::Ownership{stored.uid, stored.gid, stored.mode})
            continue;
        pool_.set_ownership(slot, *actual);
        module_.refresh(slot);
    }
}

control::Json Service::describe_pool() const {
    control::Json json = control::describe_pool(pool_);
    for (const std::string& warning : warnings_)
        json["warnings"].push_back(warning);
    json["numa_node"] = numa_node_ ? control::Json(*numa_node_) : control::Json();
    return json;
}

control::Json Service::describe_region(const pool::Region& region) const {
    if (const auto problem = problems_.find(region.slot); problem != problems_.end())
        return control::describe_damaged_region(pool_, region, problem->second);
    control::Json json =
        control::describe_attached_region(pool_, region, module_.status(region.slot).value());
    if (const auto recovery = recoveries_.find(region.slot); recovery != recoveries_.end())
        json["recovery"] = control::describe_recovery(recovery->second);
    return json;
}

void Service::persist_all() const {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(5);
    for (const auto& [slot, region] : pool_.regions()) {
        const auto before = module_.status(slot);
        if (!before || before->error != 0)
            continue;
        const std::uint64_t target =
            before->cuts_owned != 0 ? before->executing_epoch - 1 : before->written_epoch;
        module_.hurry(slot);
        while (module_.status(slot)->persisted_epoch < target &&
               std::chrono::steady_clock::now() < deadline)
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
}

bool Service::release() {
    if (!module_.release_pool())
        return false;
    pool_.close();
    return true;
}

}  // namespace pecos::daemon
