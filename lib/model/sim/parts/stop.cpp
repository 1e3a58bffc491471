// SPDX-License-Identifier: MIT
#include "model/sim/parts/stop.hpp"

namespace pecos::sim {

const Setting stop_hold_up("stop.hold_up", Unit::time, "16ms", "0", "1000s",
                           "from the power warning until the rails fail");

namespace {

// The usual times split LightPC's measured 10.5 ms as its section IV does: 12%, 38% and 50%.
const Setting stop_cores("stop.cores", Unit::count, "8", "1", "1024",
                         "cores to stop, idle ones included");
const Setting stop_tasks("stop.tasks", Unit::count, "120", "0", "1M", "processes to idle");
const Setting stop_task_time("stop.task_time", Unit::time, "84us", "0", "1s",
                             "for one core to idle one process (an input)");
const Setting stop_device_time("stop.device_time", Unit::time, "3.99ms", "0", "100s",
                               "to suspend all devices (an input)");
const Setting stop_core_time("stop.core_time", Unit::time, "656us", "0", "1s",
                             "to take one core offline (an input)");
const Setting stop_dirty("stop.dirty", Unit::size, "128K", "0", "1G",
                         "dirty cache to flush, for --stop-time");

}  // namespace

Time stop_software_time(const Config& config, unsigned cores) {
    const std::uint64_t all = std::max<std::uint64_t>(cores, config[stop_cores]);
    return (config[stop_tasks] + all - 1) / all * config[stop_task_time] +
           config[stop_device_time] + all * config[stop_core_time];
}

Stats worst_case_stop(const Config& config) {
    Psm psm(config, false);
    const Time software = stop_software_time(config, 1);
    const std::uint64_t dirty = config[stop_dirty];
    Time now = software;
    for (Address address = 0; address < dirty; address += line_size)
        now = psm.write(address, {}, now);
    now = psm.draw_cut(now);

    Stats stats;
    stats.set("cores", config[stop_cores]);
    stats.set_ratio("software_ms", software, 1e9);
    stats.set_ratio("flush_ms", now - software, 1e9);
    stats.set_ratio("stop_ms", now, 1e9);
    stats.set_ratio("hold_up_ms", config[stop_hold_up], 1e9);
    stats.set("in_time", now <= config[stop_hold_up]);
    return stats;
}

}  // namespace pecos::sim
