// SPDX-License-Identifier: MIT
#include "daemon/stop_and_go.hpp"

#include <cstring>

#include "daemon/journal.hpp"
#include "daemon/power/describe.hpp"
#include "kmod/sng/ep_cut.h"
#include "pool/core_medium.hpp"
#include "support/text.hpp"

namespace pecos::daemon {

void set_up_stop_and_go(const Config& config) {
    if (!config.power && !power::Node::exists())
        return;
    const power::Node node;
    const pecos_power_status status = node.status();
    // An earlier daemon's settings must not outlive their removal from the file.
    if (config.power ||
        std::memcmp(&status.settings, &power::default_settings, sizeof status.settings) != 0)
        node.configure(config.power.value_or(power::default_settings));

    const control::Json described = power::describe_status(status);
    if (status.cold_boot > PECOS_COLD_NO_CUT)
        journal(LOG_WARNING, "this was a cold boot: {}",
                described.at("cold_boot").at("reason").get<std::string>());
    if (config.power && status.go != PECOS_GO_READY)
        journal(LOG_INFO, "after a Stop only the regions will come back: {}",
                described.at("go").at("reason").get<std::string>());
}

Interposer EpCut::read_before(Interposer next) {
    return [this, next = std::move(next)](media::MappedMedium& medium, const Module& module) {
        pecos_medium host(medium);
        if (pecos_ep_cut cut{};
            medium.size() >= PECOS_DIRECTORY_OFFSET && pecos_ep_cut_read(&host, &cut))
            record_ = cut;
        return next ? next(medium, module) : nullptr;
    };
}

void EpCut::report(const Service& service) {
    if (!record_)
        return;
    nothing_lost_ = record_->report.regions_behind == 0;
    for (const auto& [slot, region] : service.pool().regions()) {
        // One that could not be recovered has been reported already.
        if (!service.module().status(slot))
            nothing_lost_ = false;
        else if ((record_->slots_behind[raw(slot) / 8] >> raw(slot) % 8 & 1) != 0)
            journal(LOG_WARNING,
                    "region {} had an open section, or had failed, at the Stop; it is at its last "
                    "persisted epoch",
                    quote(region.name));
    }
    journal(LOG_INFO, "found the EP-cut of a Stop in {}: {}", service.pool().name(),
            nothing_lost_ ? "nothing was lost" : "not every region is as at the warning");
}

control::Json EpCut::added_to(control::Json reply) const {
    if (!reply.contains("result") || !reply["result"].contains("pool"))
        return reply;
    control::Json& cut = reply["result"]["pool"]["ep_cut"];
    if (record_)
        cut = {{"nothing_lost", nothing_lost_}, {"stop", power::describe_stop(record_->report)}};
    return reply;
}

}  // namespace pecos::daemon
