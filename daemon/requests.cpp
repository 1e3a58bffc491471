// SPDX-License-Identifier: MIT
#include "daemon/requests.hpp"

#include <grp.h>
#include <unistd.h>
#include <algorithm>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::daemon {
namespace {

using control::Json;

bool is_in_group(const Peer& peer, gid_t group) {
    return peer.gid == group || std::count(peer.groups.begin(), peer.groups.end(), group) != 0;
}

bool owns(const Peer& peer, const pool::Region& region) {
    return peer.uid == 0 || (region.has_descriptor() && region.descriptor.uid == peer.uid);
}

bool may_see(const Peer& peer, const pool::Region& region) {
    const pecos_descriptor& descriptor = region.descriptor;
    return owns(peer, region) ||
           (descriptor.mode & (is_in_group(peer, descriptor.gid) ? 0060 : 0006)) != 0;
}

bool may_create(const Config& config, const Peer& peer) {
    if (peer.uid == 0)
        return true;
    const group* creators = ::getgrnam(config.group.c_str());
    return creators != nullptr && is_in_group(peer, creators->gr_gid);
}

Json answer_status(const Service& service, const Config& config, const Peer& peer) {
    Json pool = service.describe_pool();
    pool["regions"] = Json::array();
    for (const auto& [slot, region] : service.pool().regions()) {
        if (may_see(peer, region))
            pool["regions"].push_back(service.describe_region(region));
    }
    return {{"pid", ::getpid()},
            {"pool", std::move(pool)},
            {"group", config.group},
            {"may_create_regions", may_create(config, peer)}};
}

pool::RegionSpec permitted_spec(const Config& config, const Peer& peer, const Json& request) {
    if (!may_create(config, peer))
        fail(ErrorKind::denied, "only root and members of the group {} may create regions",
             quote(config.group));

    pool::RegionSpec defaults;
    defaults.ownership = {peer.uid, peer.gid, 0600};
    defaults.epoch = config.epoch;
    defaults.acs_gap = config.acs_gap;
    pool::RegionSpec spec = control::region_spec_from(request, defaults);
    if (peer.uid != 0 && (spec.ownership.uid != peer.uid || !is_in_group(peer, spec.ownership.gid)))
        fail(ErrorKind::denied,
             "only root may give a region to another user, or to a group that they are not in");
    return spec;
}

Json answer_find(const Service& service, const Peer& peer, const Json& request) {
    const pool::Region* region = service.pool().find(control::text_field(request, "name"));
    if (region != nullptr && may_see(peer, *region))
        service.require_sound(*region);
    return {{"exists", region != nullptr}};
}

/// Nothing if `command` is none of those that change a region.
std::optional<Json> answer_change(Service& service, const Peer& peer, const std::string& command,
                                  const Json& request, const pool::Progress& progress) {
    const auto own_region = [&]() -> const pool::Region& {
        const pool::Region& region = service.pool().region(control::text_field(request, "name"));
        if (!owns(peer, region))
            fail(ErrorKind::denied, "cannot change region {}: it belongs to another user",
                 quote(region.name));
        return region;
    };
    if (command == "region-remove") {
        service.remove_region(own_region());
        return Json{{"removed", request.at("name")}};
    }
    if (command == "region-grow")
        service.grow_region(own_region(), control::count_field(request, "size"), progress);
    else if (command == "region-keep")
        service.set_history(own_region(), control::history_from(request));
    else if (command == "region-rewind")
        service.rewind_region(own_region(), pool::Epoch{control::count_field(request, "epoch")},
                              progress);
    else if (command == "region-complete")
        service.complete_region(own_region(), control::text_field(request, "new_name"));
    else
        return std::nullopt;
    return Json::object();
}

Json dispatch_request(Service& service, const Config& config, const Peer& peer, const Json& request,
                      const pool::Progress& progress) {
    service.save_ownership();
    const std::string command = control::text_field(request, "command");
    if (command == "status")
        return answer_status(service, config, peer);
    if (command == "region-create")
        return service.describe_region(
            service.create_region(permitted_spec(config, peer, request), progress));
    if (command == "region-find")
        return answer_find(service, peer, request);
    if (auto result = answer_change(service, peer, command, request, progress))
        return std::move(*result);
    fail(ErrorKind::unsupported, "this pecosd has no command {}", quote(command));
}

}  // namespace

Json answer_request(Service& service, const Config& config, const Peer& peer, std::string_view line,
                    const pool::Progress& progress) {
    try {
        return {{"result",
                 dispatch_request(service, config, peer, control::parse_request(line), progress)}};
    } catch (const Error& error) {
        return control::error_reply(error);
    }
}

}  // namespace pecos::daemon
