// SPDX-License-Identifier: MIT
#include "daemon/discovery.hpp"

#include <daxctl/libdaxctl.h>
#include <fcntl.h>
#include <ndctl/libndctl.h>
#include <unistd.h>
#include <uuid/uuid.h>
#include <memory>
#include <thread>

#include "daemon/journal.hpp"
#include "pool/pool_file.hpp"
#include "support/fail.hpp"

namespace pecos::daemon {
namespace {

void list_region(ndctl_region* region, std::vector<DaxNamespace>& found) {
    const ndctl_persistence_domain domain = ndctl_region_get_persistence_domain(region);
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
                           ndctl_region_get_numa_node(region),
                           domain == PERSISTENCE_MEM_CTRL || domain == PERSISTENCE_CPU_CACHE};
        if (::access(space.device.c_str(), F_OK) == 0)
            found.push_back(std::move(space));
    }
}

bool holds_pool(const std::string& device) {
    const auto medium = pool::medium_for(FileDescriptor::open(device, O_RDONLY));
    pecos_medium host(*medium);
    return pool::Superblock::is_present(host);
}

std::vector<std::string> candidate_devices(const Config& config) {
    std::vector<std::string> devices;
    for (const DaxNamespace& space : list_dax_namespaces()) {
        if (config.namespace_uuid.empty() ? holds_pool(space.device)
                                          : space.uuid == config.namespace_uuid)
            devices.push_back(space.device);
    }
    return devices;
}

}  // namespace

std::vector<DaxNamespace> list_dax_namespaces() {
    ndctl_ctx* opened = nullptr;
    if (const int result = ndctl_new(&opened))
        throw system_error(-result, "cannot list persistent memory");
    const std::unique_ptr<ndctl_ctx, ndctl_ctx* (*)(ndctl_ctx*)> context(opened, ndctl_unref);

    std::vector<DaxNamespace> found;
    ndctl_bus* bus = nullptr;
    ndctl_region* region = nullptr;
    ndctl_bus_foreach(opened, bus) {
        ndctl_region_foreach(bus, region) {
            list_region(region, found);
        }
    }
    return found;
}

std::string locate_pool(const Config& config) {
    if (!config.pool_path.empty())
        return config.pool_path;

    const auto start = std::chrono::steady_clock::now();
    std::vector<std::string> devices = candidate_devices(config);
    if (devices.empty() && config.device_wait.count() != 0)
        journal(LOG_INFO, "waiting for the pool's DAX device");
    while (devices.empty() && std::chrono::steady_clock::now() - start < config.device_wait) {
        std::this_thread::sleep_for(std::chrono::milliseconds(200));
        devices = candidate_devices(config);
    }

    if (devices.size() == 1)
        return devices[0];
    if (!devices.empty())
        fail(ErrorKind::invalid,
             "both {} and {} could be the pool; set pool.namespace to the UUID of one", devices[0],
             devices[1]);
    if (!config.namespace_uuid.empty())
        fail(ErrorKind::not_found,
             "no device-DAX namespace has the UUID {}; compare with: ndctl list",
             config.namespace_uuid);
    fail(ErrorKind::not_found,
         "no DAX device holds a pool; make one with: pecos pool create /dev/daxX.Y; or try pecos "
         "out "
         "in RAM with: pecos pool create /dev/shm/try.pool --size 256M && pecosd --pool "
         "/dev/shm/try.pool");
}

}  // namespace pecos::daemon
