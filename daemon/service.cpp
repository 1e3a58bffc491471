// SPDX-License-Identifier: MIT
#include "daemon/service.hpp"

#include <sys/stat.h>
#include <filesystem>
#include <thread>

#include "control/describe.hpp"
#include "daemon/dax_namespaces.hpp"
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
    for (auto next = pool_.regions().begin(); next != pool_.regions().end();) {
        const pool::Region& region = (next++)->second;
        // Its importer went down with the module.
        if (region.is_incomplete() && !module_.status(region.slot))
            pool_.remove_region(region.slot);
        else
            bring_up(region);
    }
    observe_regions();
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
        if (!space.declares_persistence())
            warnings_.emplace_back(
                "the firmware declares no persistence domain, so a power cut may lose flushed "
                "data");
    }
}

void Service::bring_up(const pool::Region& region) {
    try {
        if (module_.status(region.slot)) {
            // An earlier daemon may have died between changing the descriptor and saying so.
            module_.refresh(region.slot);
        } else {
            const auto start = std::chrono::steady_clock::now();
            pool::Recovery recovery = recover(pool_, region);
            collect_garbage(pool_, region);
            // The module keeps none up, and takes no region that has chunks of them.
            pool_.drop_checksums(region.slot);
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
    make_free(needed);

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

void Service::make_free(std::uint64_t chunks) {
    if (chunks <= pool_.table().available() + logs_.reclaimable())
        logs_.make_free(chunks);
}

void Service::require_sound(const pool::Region& region) const {
    if (const auto problem = problems_.find(region.slot); problem != problems_.end())
        throw Error(ErrorKind::damaged, problem->second);
}

void Service::take_down(const pool::Region& region, const char* action) {
    if (module_.status(region.slot) && !module_.detach(region.slot))
        fail(ErrorKind::busy,
             "cannot {} region {}: it is in use; end the programs that have it open", action,
             quote(region.name));
    logs_.forget(region.slot);
}

void Service::while_detached(const pool::Region& region, const char* action,
                             const std::function<void()>& change) {
    require_sound(region);
    take_down(region, action);
    try {
        change();
    } catch (const Error&) {
        bring_up(region);
        throw;
    }
    bring_up(region);
    require_sound(region);
}

void Service::grow_region(const pool::Region& region, std::uint64_t size,
                          const pool::Progress& progress) {
    require_sound(region);
    if (size > region.descriptor.size)
        make_free((size - 1) / pool_.chunk_size() + 1 - region.home.size());
    pool_.grow_region(region.slot, size, progress);
    module_.refresh(region.slot);
}

void Service::set_history(const pool::Region& region, const pool::History& history) {
    require_sound(region);
    pool_.set_history(region.slot, history);
    module_.refresh(region.slot);
}

void Service::rewind_region(const pool::Region& region, pool::Epoch epoch,
                            const pool::Progress& progress) {
    while_detached(region, "rewind",
                   [&] { rewind(pool_, region, epoch, pool::wall_clock_ns(), progress); });
}

void Service::complete_region(const pool::Region& region, const std::string& name) {
    pool::check_region_name(name);
    while_detached(region, "complete", [&] { pool_.complete_region(region.slot, name); });
}

void Service::remove_region(const pool::Region& region) {
    const pool::Slot slot = region.slot;
    const std::string name = region.name;
    take_down(region, "remove");
    unblock_node(name);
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

void Service::observe_regions() {
    const std::uint64_t now_ns = pool::wall_clock_ns();
    for (const auto& [slot, region] : pool_.regions()) {
        if (const auto status = module_.status(slot))
            loss_windows_.at(raw(slot)).observe(*status, now_ns);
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
    const pecos_status status = module_.status(region.slot).value();
    control::Json json = control::describe_attached_region(pool_, region, status);
    json["loss_window_ns"] =
        loss_windows_.at(raw(region.slot)).estimate_ns(status, pool::wall_clock_ns());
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
