// SPDX-License-Identifier: MIT
#pragma once

#include <string>
#include <vector>

#include "daemon/config.hpp"

namespace pecos::daemon {

/// A namespace in device-DAX mode.
struct DaxNamespace {
    std::string uuid;
    /// Such as /dev/dax0.0. It may be another at the next boot.
    std::string device;
    /// The online node that the kernel counts it to. That node may have no CPU.
    int numa_node = -1;
    /// Whether the firmware says that flushed lines survive a power cut.
    bool declares_persistence = false;
};

std::vector<DaxNamespace> list_dax_namespaces();

/// The pool's path: as configured, or by its namespace's UUID, or else the only DAX device that
/// holds a pool. Waits for devices, which appear late in a boot.
std::string locate_pool(const Config& config);

}  // namespace pecos::daemon
