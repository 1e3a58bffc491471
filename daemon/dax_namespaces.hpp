// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <string>
#include <vector>

// This machine's persistent memory, as libndctl sees it.
namespace pecos::daemon {

/// How far a store must get to survive a power cut, as the firmware declares. Weakest first.
enum class PersistenceDomain { none, memory_controller, cpu_cache };

/// A namespace in device-DAX mode.
struct DaxNamespace {
    std::string uuid;
    /// Such as /dev/dax0.0. It may be another at the next boot.
    std::string device;
    std::uint64_t size = 0;
    /// The online node that the kernel counts it to. That node may have no CPU.
    int numa_node = -1;
    PersistenceDomain domain = PersistenceDomain::none;

    [[nodiscard]] bool declares_persistence() const { return domain != PersistenceDomain::none; }
};

std::vector<DaxNamespace> list_dax_namespaces();

/// What could become such a namespace.
struct OtherPersistentMemory {
    bool has_free_space = false;
    /// One namespace that is in another mode, such as namespace0.0, if there is any.
    std::string name;
};

OtherPersistentMemory find_other_persistent_memory();

}  // namespace pecos::daemon
