// SPDX-License-Identifier: MIT
#include "tests/soak/gauges.hpp"

#include <algorithm>
#include <sstream>

#include "support/fail.hpp"

namespace pecos::soak {
namespace {

struct Gauge {
    const char* name;
    /// By how much its floor may rise by chance.
    std::int64_t slack;
    /// Prints one number.
    const char* command;
};

constexpr const char* gauge_helpers = R"sh(set -e
    daemon=/proc/$(systemctl show --value -p MainPID pecosd)
    supervisor=/proc/$(pecos job list --json | sed -n 's/.*"supervisor_pid": \([0-9]*\).*/\1/p')
    pecos status --prometheus >/run/metrics
    sum() { awk -v pattern="$1" '$1 ~ pattern { all += $2; found = 1 } END { if (!found) exit 1; print all }' $2; }
)sh";

constexpr Gauge all_gauges[]{
    {"pecosd, KiB", 64, "sum ^RssAnon $daemon/status"},
    {"pecosd, descriptors", 0, "ls $daemon/fd | wc -l"},
    {"supervisor, KiB", 512, "sum ^RssAnon $supervisor/status"},
    {"supervisor, descriptors", 2, "ls $supervisor/fd | wc -l"},
    {"module, bytes", 4096, "cat /sys/class/pecos/*/kernel_bytes | sed 's/^/a /' | sum a"},
    {"kernel, KiB", 1024, "sum '^(SUnreclaim|VmallocUsed)' /proc/meminfo"},
    {"all open files", 64, "cut -f1 /proc/sys/fs/file-nr"},
    // Each of three logs has two spare chunks more while it is busy.
    {"logs, MiB", 12, "echo $(($(sum ^pecos_region_log_bytes /run/metrics) >> 20))"},
    {"pool outside logs, MiB", 2,
     "echo $((($(sum ^pecos_pool_size /run/metrics) - "
     "$(sum '^pecos_(pool_free|region_log)_bytes' /run/metrics)) >> 20))"},
};

}  // namespace

void Gauges::read(vm::Vm& vm) {
    std::string script = gauge_helpers;
    for (const Gauge& gauge : all_gauges)
        script += gauge.command + std::string("\n");
    std::istringstream output(vm.check(script));
    for (const Gauge& gauge : all_gauges) {
        if (!(output >> readings_[gauge.name].emplace_back()))
            fail(ErrorKind::failed, "there is no reading of {} in:\n{}", gauge.name, output.str());
    }
    ++count_;
}

bool Gauges::judge() const {
    bool steady = true;
    const std::size_t quarter = count_ / 4;
    for (const Gauge& gauge : all_gauges) {
        const std::span<const std::int64_t> all = readings_.at(gauge.name);
        std::vector<std::int64_t> second(all.begin() + quarter, all.begin() + 2 * quarter);
        std::ranges::sort(second);
        const std::int64_t early = second[quarter / 2];
        const std::int64_t late = std::ranges::min(all.last(quarter));
        const bool grew = late > early + gauge.slack;
        fmt::print("  {:<26}{:>8} early{:>8} late{:>8} at most{}\n", gauge.name, early, late,
                   std::ranges::max(all), grew ? "  GREW" : "");
        steady = steady && !grew;
    }
    return steady;
}

}  // namespace pecos::soak
