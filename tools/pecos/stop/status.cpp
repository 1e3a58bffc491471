// SPDX-License-Identifier: MIT
#include "tools/pecos/stop/status.hpp"

#include <fmt/chrono.h>
#include <map>

#include "daemon/power/describe.hpp"
#include "daemon/power/node.hpp"
#include "support/units.hpp"

namespace pecos::cli {
namespace {

using control::Json;

std::string in_milliseconds(const Json& nanoseconds) {
    return fmt::format("{:.2f} ms", nanoseconds.get<double>() / 1e6);
}

void print_phases(const char* title, const Json& phases) {
    static const std::map<std::string, std::string> names{{"drive_to_idle_ns", "Drive-to-Idle"},
                                                          {"auto_stop_ns", "Auto-Stop"},
                                                          {"ep_cut_ns", "EP-cut"}};
    fmt::print("{:<18}{:>10}\n", title, in_milliseconds(phases.at("total_ns")));
    for (const auto& [key, time] : phases.items()) {
        if (key != "total_ns")
            fmt::print("  {:<16}{:>10}\n",
                       names.contains(key) ? names.at(key) : key.substr(0, key.rfind('_')),
                       in_milliseconds(time));
    }
}

std::string explain_outcome(const Json& stop) {
    const std::string outcome = stop.at("outcome");
    if (outcome == "unwound")
        return "unwound: " + stop.at("message").get<std::string>();
    if (outcome == "regions_persisted")
        return "the power failed after the regions were persisted, but before the EP-cut";
    return fmt::format(
        "{}; it {} the hold-up time of {}",
        outcome == "resumed"   ? "resumed after a loss of power"
        : outcome == "went_on" ? "went on without a loss of power"
                               : "followed by a cold boot",
        stop.at("fitted") ? "fitted" : "did not fit",
        format_duration(std::chrono::nanoseconds(stop.at("hold_up_ns").get<std::int64_t>())));
}

}  // namespace

void print_stop(const Json& stop) {
    const std::time_t warned = stop.at("warned_ns").get<std::int64_t>() / 1'000'000'000;
    fmt::print("last Stop: {:%F %T}, by {}; {}\n", fmt::localtime(warned),
               stop.at("source").get<std::string>(), explain_outcome(stop));
    print_phases("Stop", stop.at("stop"));
    if (!stop.at("go").is_null())
        print_phases("Go", stop.at("go"));
    if (stop.at("regions_behind") != 0)
        fmt::print("{} of {} regions stayed at an earlier epoch: an open section, or a failure\n",
                   stop.at("regions_behind").dump(), stop.at("regions").dump());
    if (!stop.at("slowest_devices").empty())
        fmt::print("slowest of {} devices to stop\n", stop.at("device_count").dump());
    for (const Json& device : stop.at("slowest_devices")) {
        fmt::print("  {:<16}{:>10}  {}{}\n", device.at("name").get<std::string>(),
                   in_milliseconds(device.at("stop_ns")), device.at("driver").get<std::string>(),
                   device.at("error") == 0 ? "" : ", error " + device.at("error").dump());
    }
}

Json with_stop_and_go(Json status) {
    status["stop_and_go"] =
        power::Node::exists() ? power::describe_status(power::Node().status()) : Json();
    return status;
}

void print_stop_and_go(const Json& status) {
    const Json& power = status.at("stop_and_go");
    const Json ep_cut =
        status.at("pool").is_null() ? Json() : status.at("pool").value("ep_cut", Json());
    if (power.is_null() || (power.at("go").at("code") == "not_set_up" && power.at("stops") == 0 &&
                            power.at("watching").empty() && ep_cut.is_null()))
        return;

    fmt::print("\nGo: {}{}\n", power.at("go").at("code") == "ready" ? "" : "regions only; ",
               power.at("go").at("reason").get<std::string>());
    for (const Json& source : power.at("watching"))
        fmt::print("watching: {}\n", source.get<std::string>());
    if (!power.at("cold_boot").is_null())
        fmt::print("last cold boot: {}\n", power.at("cold_boot").at("reason").get<std::string>());
    if (!ep_cut.is_null())
        fmt::print("the pool held an EP-cut at boot: {}\n",
                   ep_cut.at("nothing_lost") ? "nothing was lost"
                                             : "not every region is as at the warning");
    if (!power.at("last_stop").is_null())
        print_stop(power.at("last_stop"));
    else if (!ep_cut.is_null())
        print_stop(ep_cut.at("stop"));
}

}  // namespace pecos::cli
