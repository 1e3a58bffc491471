// SPDX-License-Identifier: MIT
// direct-bench KERNEL [PART]...: the direct engine in the test VM, beside the bare DAX mapping.
#include <nlohmann/json.hpp>

#include "support/fail.hpp"
#include "tests/bench/statistics.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::bench {
namespace {

void boot_and_serve(vm::Vm& vm, const char* before_daemon = "true") {
    vm.boot();
    vm.wait_for(vm.start(fmt::format("modprobe pecos && {} && exec pecosd", before_daemon)),
                "ready: ");
}

void measure_kernel_memory(vm::Vm& vm) {
    const std::string used =
        "awk '/^(VmallocUsed|SUnreclaim)/ { kib += $2 } END { print kib }' /proc/meminfo";
    const double pages = 160.0 * MiB / 4096;
    vm.check(used);
    const double before = std::stod(vm.check(used));
    vm.check("pecos region create large --size 160M");
    const double after = std::stod(vm.check(used));
    fmt::print(
        "Kernel memory per page of a 160 MiB region: {:.1f} bytes by /proc/meminfo, {:.1f} by the "
        "module's count\n\n",
        (after - before) * KiB / pages,
        std::stod(vm.check("cat /sys/class/pecos/large/kernel_bytes")) / pages);
}

void measure_recovery(vm::Vm& vm) {
    std::map<std::string, std::vector<double>> milliseconds;
    for (int cut = 0; cut < 7; ++cut) {
        vm.wait_for(vm.start("exec direct-bench-guest crash"), "ready");
        boot_and_serve(vm);
        const auto list = nlohmann::json::parse(vm.check("pecos region list --json"));
        for (const auto& region : list.at("regions"))
            milliseconds[region.at("name")].push_back(
                region.at("recovery").at("duration_ns").get<double>() / 1e6);
    }
    const double small = median(milliseconds["small"]);
    const double large = median(milliseconds["large"]);
    fmt::print(
        "\nRecovery and attach with 1024 pages to undo, median of 7 power cuts: {:.1f} ms at 16 "
        "MiB, {:.1f} ms at 160 MiB: {:.2f}x\n",
        small, large, large / small);
}

int run_direct_bench(const std::vector<std::string>& words) {
    fmt::print("The direct engine on Linux {}, {}\n\n", words.at(0),
               vm::Qemu::has_kvm() ? "under KVM" : "EMULATED (QEMU TCG)");
    vm::Vm vm({.kernel = words.at(0), .nvdimm = 384 * MiB, .quick_reboots = true});
    boot_and_serve(vm, "pecos pool create /dev/dax0.0");
    // Regions are recovered in this order, and the first pays for translating the emulated code.
    vm.check("for name in warm-up small endless; do pecos region create $name --size 16M; done");
    measure_kernel_memory(vm);

    std::vector<std::string> parts(words.begin() + 1, words.end());
    if (parts.empty())
        parts = {"fault", "slowdown", "pause", "log", "recovery"};
    for (const std::string& part : parts) {
        if (part == "recovery")
            measure_recovery(vm);
        else
            fmt::print("{}", vm.check("direct-bench-guest " + part));
        std::fflush(stdout);
    }
    return 0;
}

}  // namespace
}  // namespace pecos::bench

int main(int argc, char** argv) {
    return pecos::run_main("direct-bench", [&] {
        return pecos::bench::run_direct_bench({argv + 1, argv + argc});
    });
}
