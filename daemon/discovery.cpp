// SPDX-License-Identifier: MIT
#include "daemon/discovery.hpp"

#include <fcntl.h>
#include <thread>

#include "daemon/dax_namespaces.hpp"
#include "daemon/journal.hpp"
#include "pool/pool_file.hpp"
#include "support/fail.hpp"

namespace pecos::daemon {
namespace {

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
