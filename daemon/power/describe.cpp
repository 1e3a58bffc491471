// SPDX-License-Identifier: MIT
#include "daemon/power/describe.hpp"

#include <array>
#include <cstring>

namespace pecos::power {
namespace {

using control::Json;

struct Reason {
    const char* code;
    const char* text;
};

// Each in the order of its enum.
constexpr std::array phase_names{"grace",  "drive_to_idle", "regions", "auto_stop",
                                 "ep_cut", "cores",         "devices", "tasks"};
constexpr std::array source_names{"command", "button", "mains"};
constexpr std::array outcome_names{"none",    "unwound",           "went_on",
                                   "resumed", "regions_persisted", "stopped"};

constexpr std::array<Reason, 6> go_reasons{{
    {"ready", "the whole machine carries on after a Stop"},
    {"not_set_up", "this is no VM with RAM reserved for the Go loader"},
    {"no_loader", "the Go loader did not run at this boot"},
    {"firmware_ram_in_use", "the top 32 MiB of RAM below 4 GiB are not reserved with memmap="},
    {"paravirtual", "the kernel uses the hypervisor's paravirtual interfaces"},
    {"hosts_guests", "KVM is active in this kernel"},
}};

constexpr std::array<Reason, 11> cold_boot_reasons{{
    {"unknown", "the loader left no reason"},
    {"no_cut", "RAM held no EP-cut"},
    {"stop_unfinished", "the power failed before the Stop was complete"},
    {"go_unfinished", "the last Go did not finish, and no EP-cut is resumed twice"},
    {"torn", "the bootloader control block is damaged"},
    {"version", "the bootloader control block is of another version than the loader"},
    {"stale", "the EP-cut is stale: something else has been loaded into RAM since"},
    {"ram_changed", "the size of RAM has changed since the EP-cut"},
    {"cpus_changed", "the number of CPUs has changed since the EP-cut"},
    {"hardware_changed", "the CPU model or the PCI devices have changed since the EP-cut"},
    {"pool_changed", "the pool has been used or replaced since the EP-cut"},
}};

template <std::size_t size>
const char* name_in(const std::array<const char*, size>& names, std::size_t index) {
    return index < size ? names[index] : "unknown";
}

template <std::size_t size>
Json reason_in(const std::array<Reason, size>& reasons, std::size_t index) {
    const Reason reason = index < size ? reasons[index] : Reason{"unknown", "a newer module knows"};
    return {{"code", reason.code}, {"reason", reason.text}};
}

/// What comes from a pool may lack its NUL.
template <std::size_t size>
std::string text_in(const char (&field)[size]) {
    return {field, ::strnlen(field, size)};
}

Json describe_phases(const pecos_stop_report& report, int first, int last) {
    Json phases = Json::object();
    std::uint64_t total = 0;
    for (int phase = first; phase <= last; ++phase) {
        phases[std::string(phase_names.at(phase)) + "_ns"] = report.phase_ns[phase];
        total += report.phase_ns[phase];
    }
    phases["total_ns"] = total;
    return phases;
}

}  // namespace

Json describe_device(const pecos_device_block& block) {
    return {{"name", text_in(block.name)},
            {"driver", text_in(block.driver)},
            {"error", block.error},
            {"stop_ns", block.stop_ns},
            {"go_ns", block.go_ns}};
}

Json describe_stop(const pecos_stop_report& report) {
    const bool went =
        report.outcome == PECOS_OUTCOME_WENT_ON || report.outcome == PECOS_OUTCOME_RESUMED;
    const bool complete = went || report.outcome == PECOS_OUTCOME_STOPPED;
    const Json stop = describe_phases(report, PECOS_PHASE_GRACE, PECOS_PHASE_EP_CUT);
    Json slowest = Json::array();
    for (const pecos_device_block& block : report.slowest) {
        if (block.name[0] != '\0')
            slowest.push_back(describe_device(block));
    }
    return {
        {"outcome", name_in(outcome_names, report.outcome)},
        {"message", text_in(report.message)},
        {"source", name_in(source_names, report.source)},
        {"warned_ns", report.warned_ns},
        {"hold_up_ns", report.hold_up_ns},
        {"fitted", complete && stop.at("total_ns").get<std::uint64_t>() <= report.hold_up_ns},
        {"stop", stop},
        {"go", went ? describe_phases(report, PECOS_PHASE_GO_CORES, PECOS_PHASE_GO_TASKS) : Json()},
        {"regions", report.regions},
        {"regions_behind", report.regions_behind},
        {"device_count", report.devices},
        {"slowest_devices", slowest}};
}

Json describe_status(const pecos_power_status& status) {
    Json watching = Json::array();
    if ((status.settings.watch & PECOS_WATCH_BUTTON) != 0)
        watching.push_back(source_names[PECOS_SOURCE_BUTTON]);
    if ((status.settings.watch & PECOS_WATCH_MAINS) != 0)
        watching.push_back(source_names[PECOS_SOURCE_MAINS]);
    return {{"go", reason_in(go_reasons, status.go)},
            {"cold_boot", status.cold_boot == PECOS_COLD_UNKNOWN
                              ? Json()
                              : reason_in(cold_boot_reasons, status.cold_boot)},
            {"watching", watching},
            {"hold_up_ns", status.settings.hold_up_ns},
            {"stops", status.stops},
            {"last_stop", status.stops == 0 ? Json() : describe_stop(status.last)}};
}

}  // namespace pecos::power
