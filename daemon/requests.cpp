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

Json answer_status(const Service& service, const Peer& peer) {
    Json pool = service.describe_pool();
    pool["regions"] = Json::array();
    for (const auto& [slot, region] : service.pool().regions()) {
        if (may_see(peer, region))
            pool["regions"].push_back(service.describe_region(region));
    }
    return {{"pid", ::getpid()}, {"pool", std::move(pool)}};
}

pool::RegionSpec permitted_spec(const Config& config, const Peer& peer, const Json& request) {
    const group* creators = ::getgrnam(config.group.c_str());
    if (peer.uid != 0 && (creators == nullptr || !is_in_group(peer, creators->gr_gid)))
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

Json answer_remove(Service& service, const Peer& peer, const Json& request) {
    const std::string name = control::text_field(request, "name");
    const pool::Region& region = service.pool().region(name);
    if (!owns(peer, region))
        fail(ErrorKind::denied, "cannot remove region {}: it belongs to another user", quote(name));
    service.remove_region(region);
    return {{"removed", name}};
}

Json dispatch_request(Service& service, const Config& config, const Peer& peer, const Json& request,
                      const pool::Progress& progress) {
    service.save_ownership();
    const std::string command = control::text_field(request, "command");
    if (command == "status")
        return answer_status(service, peer);
    if (command == "region-create")
        return service.describe_region(
            service.create_region(permitted_spec(config, peer, request), progress));
    if (command == "region-remove")
        return answer_remove(service, peer, request);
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
