// SPDX-License-Identifier: MIT
#include "tools/pecos/pool/operations.hpp"

#include <unistd.h>
#include <filesystem>

#include "control/client.hpp"
#include "control/describe.hpp"
#include "control/pool_path.hpp"
#include "pool/home_check.hpp"
#include "pool/pool_file.hpp"
#include "pool/pool_locks.hpp"
#include "support/fail.hpp"

namespace pecos::cli {
namespace {

using pool::Access;
using pool::PoolFile;

using control::ask_running_daemon;
using control::served_pool;

struct ChosenPool {
    std::string path;
    std::optional<Json> served;
};

ChosenPool choose_pool(const std::string& option) {
    const control::OneStatus one_status;
    const std::string path = pool_path_for(option);
    return {path, served_pool(path)};
}

Json describe_pool_file(const FileDescriptor& file) {
    const auto medium = pool::medium_for(file.duplicate());
    pool::Pool pool(*medium, Access::read_only);
    Json json = control::describe_pool(pool);
    if (pool.unsafe_shutdown())
        json["warnings"].push_back(*pool.unsafe_shutdown());
    json["regions"] = Json::array();
    for (const auto& [slot, region] : pool.regions()) {
        const bool is_open =
            pool::ByteLock(file, pool::region_byte + raw(slot)).is_held_by_another();
        json["regions"].push_back(control::describe_stored_region(pool, region, is_open));
    }
    return json;
}

/// In a pool that is in use, a commit that is met halfway looks like damage; so it looks again.
Json describe_stored_pool(const std::string& path) {
    const FileDescriptor file = pool::open_unlocked(path, Access::read_only);
    const bool in_use = !pool::try_lock_pool(file, pool::PoolUser::reader);
    for (int looks_left = in_use ? 50 : 0;; --looks_left) {
        try {
            Json json = describe_pool_file(file);
            json["in_use"] = in_use;
            const Json& regions = json.at("regions");
            if (looks_left == 0 ||
                std::none_of(regions.begin(), regions.end(),
                             [](const Json& region) { return region.contains("problem"); }))
                return json;
        } catch (const Error& error) {
            if (error.kind() != ErrorKind::damaged || looks_left == 0)
                throw;
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
}

/// Why its home is not to be believed, if it is not.
std::optional<std::string> damage_in_home(pool::Pool& pool, const pool::Region& region) {
    try {
        check_home(pool, region);
        return std::nullopt;
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::damaged)
            throw;
        return error.what();
    }
}

/// Lists as "problems" whatever may have lost data or keeps a region from use.
void add_verdict(Json& pool, const std::optional<std::string>& pool_problem) {
    Json problems = Json::array();
    if (pool_problem)
        problems.push_back(*pool_problem);
    for (const Json& region : pool.at("regions")) {
        if (region.contains("problem"))
            problems.push_back(region.at("problem"));
    }
    pool["ok"] = problems.empty();
    pool["problems"] = std::move(problems);
}

/// Opens for writing only once a read-only look has found no reason to refuse.
template <typename Check, typename Change>
Json change_pool(const std::string& path, const Check& check, const Change& change) {
    check(*PoolFile(path, Access::read_only));
    PoolFile pool(path, Access::read_write);
    pool->remove_incomplete_regions();
    Json result = change(*pool);
    pool->close();
    return result;
}

}  // namespace

std::string pool_path_for(const std::string& option) {
    std::string path = option.empty() ? control::default_pool_path() : option;
    if (option.empty() && path == control::users_pool_path() && !std::filesystem::exists(path))
        fail(ErrorKind::not_found,
             "no pool: pecosd is not running, and {} does not exist; name one with --pool or "
             "PECOS_POOL, or make one with: pecos pool create",
             path);
    return path;
}

Json create_pool(const std::string& path, const pool::CreateOptions& options) {
    pool::create_pool(path, options);
    return describe_stored_pool(path);
}

Json pool_info(const std::string& path) {
    if (auto served = served_pool(path))
        return std::move(*served);
    return describe_stored_pool(path);
}

Json check_pool(const std::string& path) {
    PoolFile pool(path, Access::read_only);
    Json json = control::describe_pool(*pool);
    json["regions"] = Json::array();
    for (const auto& [slot, region] : pool->regions()) {
        const auto damage = damage_in_home(*pool, region);
        json["regions"].push_back(damage ? control::describe_damaged_region(*pool, region, *damage)
                                         : control::describe_stored_region(*pool, region));
    }
    add_verdict(json, pool->unsafe_shutdown());
    return json;
}

Json recover_pool(const std::string& path, bool accept_unsafe_shutdown, bool accept_damaged_home) {
    PoolFile pool(path,
                  accept_unsafe_shutdown ? Access::accept_unsafe_shutdown : Access::read_write);
    pool->remove_incomplete_regions();
    Json regions = Json::array();
    for (const auto& [slot, region] : pool->regions()) {
        try {
            const pool::Recovery recovery = recover(*pool, region);
            collect_garbage(*pool, region);
            if (const auto damage = damage_in_home(*pool, region)) {
                if (!accept_damaged_home)
                    throw Error(ErrorKind::damaged, *damage);
                pool->drop_checksums(slot);
            }
            regions.push_back(control::describe_stored_region(*pool, region));
            regions.back()["recovery"] = control::describe_recovery(recovery);
        } catch (const Error& error) {
            if (error.kind() != ErrorKind::damaged)
                throw;
            regions.push_back(control::describe_damaged_region(*pool, region, error.what()));
        }
    }
    pool->trim();
    pool->close();
    Json json = control::describe_pool(*pool);
    json["regions"] = std::move(regions);
    add_verdict(json, std::nullopt);
    return json;
}

Json create_region(const std::string& pool, const Json& request) {
    pool::check_region_name(control::text_field(request, "name"));
    const ChosenPool chosen = choose_pool(pool);
    if (chosen.served)
        return ask_running_daemon(request);

    pool::RegionSpec defaults;
    defaults.ownership = {::geteuid(), ::getegid(), 0600};
    const pool::RegionSpec spec = control::region_spec_from(request, defaults);
    return change_pool(
        chosen.path, [&](const pool::Pool& stored) { stored.check_room_for(spec); },
        [&](pool::Pool& stored) {
            return control::describe_stored_region(stored, stored.create_region(spec));
        });
}

Json list_regions(const std::string& pool) {
    const ChosenPool chosen = choose_pool(pool);
    const Json json = chosen.served ? *chosen.served : describe_stored_pool(chosen.path);
    return {{"regions", json.at("regions")}};
}

Json remove_region(const std::string& pool, const std::string& name) {
    const ChosenPool chosen = choose_pool(pool);
    if (chosen.served)
        return ask_running_daemon({{"command", "region-remove"}, {"name", name}});
    return change_pool(
        chosen.path, [&](const pool::Pool& stored) { return stored.region(name).slot; },
        [&](pool::Pool& stored) {
            // An unfinished import has gone with the opening.
            if (const pool::Region* region = stored.find(name))
                stored.remove_region(region->slot);
            stored.trim();
            return Json{{"removed", name}};
        });
}

Json machine_status() {
    const auto status = control::ask_daemon({{"command", "status"}});
    return {{"module_loaded", std::filesystem::exists(PECOS_CONTROL_NODE)},
            {"daemon_running", status.has_value()},
            {"daemon_pid", status ? status->at("pid") : Json()},
            {"pool", status ? status->at("pool") : Json()}};
}

}  // namespace pecos::cli
