// SPDX-License-Identifier: MIT
// What the direct engine and Stop-and-Go need.
#include <fmt/format.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "daemon/power/describe.hpp"
#include "daemon/power/node.hpp"
#include "kmod/uapi/pecos_ioctl.h"
#include "support/units.hpp"
#include "tools/pecos/doctor/check.hpp"

namespace pecos::doctor {
namespace {

Check check_module() {
    if (::access(PECOS_CONTROL_NODE, F_OK) == 0)
        return {"module", "loaded", true, "loaded"};
    if (::access("/proc/modules", F_OK) != 0)
        return {"module", "unsupported", false, "this kernel cannot load modules"};

    utsname system{};
    ::uname(&system);
    const std::string release = system.release;
    if (kernel_setting("/lib/modules/" + release + "/modules.dep").find("pecos.ko") !=
        std::string::npos)
        return {"module", "not_loaded", false, "installed, but not loaded", "sudo modprobe pecos"};
    std::pair<int, int> version;
    std::sscanf(system.release, "%d.%d", &version.first, &version.second);
    if (version < std::pair(6, 1) || version > std::pair(6, 12))
        return {"module", "unsupported", false, "it is for Linux 6.1 to 6.12, not " + release};
    return {"module", "not_installed", false, "not built for Linux " + release,
            fmt::format("sudo apt-get install linux-headers-{} ./build/pecos-dkms_*.deb"
                        "  # after: make deb",
                        release)};
}

Check check_daemon(const Machine& machine, bool module_can_load) {
    if (machine.daemon)
        return {"daemon", "running", true,
                "serves " + machine.daemon->at("pool").at("path").get<std::string>()};
    if (!machine.daemon_error.empty())
        return {"daemon", "unreachable", false, machine.daemon_error,
                "sudo systemctl restart pecosd"};
    if (!module_can_load || machine.dax_namespaces.empty())
        return {"daemon", "not_running", false,
                "not running; it needs the module and a DAX device"};
    return {"daemon", "not_running", false,
            fmt::format("not running; if there is no pool yet, first: pecos pool create {}",
                        machine.dax_namespaces.front().device),
            "sudo systemctl enable --now pecosd"};
}

Check check_group(const control::Json& daemon) {
    if (daemon.value("may_create_regions", true))
        return {"group", "allowed", true, "you may create regions in the daemon's pool"};
    return {"group", "denied", false, "you may not create regions in the daemon's pool",
            fmt::format("sudo usermod -aG {} \"$USER\"  # then log in again",
                        daemon.at("group").get<std::string>())};
}

Check check_dax_devices(const Machine& machine) {
    std::vector<std::string> devices;
    devices.reserve(machine.dax_namespaces.size());
    for (const daemon::DaxNamespace& space : machine.dax_namespaces)
        devices.push_back(fmt::format("{} of {}", space.device, format_size(space.size)));
    if (!devices.empty())
        return {"dax_devices", "present", true, fmt::format("{}", fmt::join(devices, ", "))};

    const daemon::OtherPersistentMemory other = daemon::find_other_persistent_memory();
    if (other.has_free_space)
        return {"dax_devices", "unconfigured", false, "none, but there is unused persistent memory",
                "sudo ndctl create-namespace --mode=devdax"};
    if (!other.name.empty())
        return {"dax_devices", "unconfigured", false, "none; " + other.name + " is in another mode",
                fmt::format("sudo ndctl create-namespace --force --reconfig={} --mode=devdax"
                            "  # destroys what it holds",
                            other.name)};
    return {"dax_devices", "none", false, "no persistent memory; pools are files here"};
}

/// The weakest of all devices.
Check check_persistence_domain(const Machine& machine) {
    using enum daemon::PersistenceDomain;
    if (machine.dax_namespaces.empty())
        return {"persistence_domain", "none", false, "none, without a DAX device"};
    const daemon::DaxNamespace& weakest =
        *std::ranges::min_element(machine.dax_namespaces, {}, &daemon::DaxNamespace::domain);
    if (weakest.domain == cpu_cache)
        return {"persistence_domain", "cpu_cache", true, "the CPU's caches (eADR)"};
    if (weakest.domain == memory_controller)
        return {"persistence_domain", "memory_controller", true, "the memory controller (ADR)"};
    return {"persistence_domain", "none", false,
            fmt::format("the firmware declares none for {}; turn ADR on in its settings",
                        weakest.device)};
}

Check check_go() {
    if (!power::Node::exists())
        return {"go", "no_module", false, "Stop-and-Go needs the module"};
    const control::Json go = power::describe_status(power::Node().status()).at("go");
    const std::string reason = go.at("reason");
    if (go.at("code") == "ready")
        return {"go", "ready", true, reason};
    return {"go", go.at("code"), false,
            fmt::format("after a Stop only regions come back: {}; see stop-and-go.md", reason),
            go.at("code") == "hosts_guests" ? "sudo modprobe -r kvm_intel kvm_amd" : ""};
}

}  // namespace

std::vector<Check> check_direct_support(const Machine& machine) {
    const Check module = check_module();
    std::vector<Check> checks{module, check_dax_devices(machine), check_persistence_domain(machine),
                              check_daemon(machine, module.ok || module.value == "not_loaded")};
    if (machine.daemon)
        checks.push_back(check_group(*machine.daemon));
    checks.push_back(check_go());
    return checks;
}

}  // namespace pecos::doctor
