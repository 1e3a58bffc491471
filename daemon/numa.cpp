// SPDX-License-Identifier: MIT
#include "daemon/numa.hpp"

#include <numa.h>
#include <climits>
#include <memory>

namespace pecos::daemon {
namespace {

bool has_cpus(int node) {
    const std::unique_ptr<bitmask, void (*)(bitmask*)> cpus(numa_allocate_cpumask(),
                                                            numa_bitmask_free);
    return numa_bitmask_isbitset(numa_nodes_ptr, node) != 0 &&
           numa_node_to_cpus(node, cpus.get()) == 0 && numa_bitmask_weight(cpus.get()) != 0;
}

}  // namespace

std::optional<int> run_near_node(int node) {
    if (node < 0 || numa_available() < 0)
        return std::nullopt;
    std::optional<int> nearest;
    int least = INT_MAX;
    for (int candidate = 0; candidate <= numa_max_node(); ++candidate) {
        // libnuma gives 0 for a distance that it does not know.
        const int distance = candidate == node ? 1 : numa_distance(node, candidate);
        if (has_cpus(candidate) && distance != 0 && distance < least) {
            nearest = candidate;
            least = distance;
        }
    }
    return nearest && numa_run_on_node(*nearest) == 0 ? nearest : std::nullopt;
}

}  // namespace pecos::daemon
