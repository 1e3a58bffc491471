// SPDX-License-Identifier: MIT
#include "daemon/dax_namespaces.hpp"

#include <daxctl/libdaxctl.h>
#include <ndctl/libndctl.h>
#include <unistd.h>
#include <uuid/uuid.h>
#include <array>
#include <memory>

#include "support/fail.hpp"

namespace pecos::daemon {
namespace {

void for_each_memory_region(const std::function<void(ndctl_region*)>& visit) {
    ndctl_ctx* opened = nullptr;
    if (const int result = ndctl_new(&opened))
        throw system_error(-result, "cannot list persistent memory");
    const std::unique_ptr<ndctl_ctx, ndctl_ctx* (*)(ndctl_ctx*)> context(opened, ndctl_unref);

    ndctl_bus* bus = nullptr;
    ndctl_region* region = nullptr;
    ndctl_bus_foreach(opened, bus) {
        ndctl_region_foreach(bus, region) {
            visit(region);
        }
    }
}

PersistenceDomain domain_of(ndctl_region* region) {
    switch (ndctl_region_get_persistence_domain(region)) {
        case PERSISTENCE_CPU_CACHE:
            return PersistenceDomain::cpu_cache;
        case PERSISTENCE_MEM_CTRL:
            return PersistenceDomain::memory_controller;
        default:
            return PersistenceDomain::none;
    }
}

}  // namespace

std::vector<DaxNamespace> list_dax_namespaces() {
    std::vector<DaxNamespace> found;
    for_each_memory_region([&](ndctl_region* region) {
        ndctl_dax* dax = nullptr;
        ndctl_dax_foreach(region, dax) {
            daxctl_region* devices =
                ndctl_dax_is_enabled(dax) ? ndctl_dax_get_daxctl_region(dax) : nullptr;
            daxctl_dev* device = devices != nullptr ? daxctl_dev_get_first(devices) : nullptr;
            if (device == nullptr)
                continue;
            uuid_t uuid;
            std::array<char, UUID_STR_LEN> text{};
            ndctl_dax_get_uuid(dax, uuid);
            uuid_unparse_lower(uuid, text.data());
            DaxNamespace space{text.data(), fmt::format("/dev/{}", daxctl_dev_get_devname(device)),
                               daxctl_dev_get_size(device), ndctl_region_get_numa_node(region),
                               domain_of(region)};
            if (::access(space.device.c_str(), F_OK) == 0)
                found.push_back(std::move(space));
        }
    });
    return found;
}

OtherPersistentMemory find_other_persistent_memory() {
    OtherPersistentMemory other;
    for_each_memory_region([&](ndctl_region* region) {
        // libndctl gives all ones where it cannot tell.
        const unsigned long long available = ndctl_region_get_available_size(region);
        other.has_free_space |= available != 0 && available != ~0ULL;
        ndctl_namespace* space = nullptr;
        ndctl_namespace_foreach(region, space) {
            if (other.name.empty() && ndctl_namespace_get_size(space) != 0 &&
                ndctl_namespace_get_dax(space) == nullptr)
                other.name = ndctl_namespace_get_devname(space);
        }
    });
    return other;
}

}  // namespace pecos::daemon
