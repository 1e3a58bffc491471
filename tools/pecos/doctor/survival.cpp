// SPDX-License-Identifier: MIT
// What a pool at some path would really survive.
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <filesystem>
#include <sstream>

#include "media/file_medium.hpp"
#include "pool/pool_file.hpp"
#include "support/fail.hpp"
#include "tools/pecos/doctor/check.hpp"

namespace pecos::doctor {
namespace {

namespace fs = std::filesystem;

constexpr const char* use_a_disk = "export PECOS_POOL=/var/tmp/$USER.pool  # or any path on a disk";

struct Mount {
    std::string point;
    std::string type;
    /// With a comma at each end.
    std::string options;

    [[nodiscard]] bool has(const std::string& option) const {
        return options.find("," + option + ",") != std::string::npos;
    }
};

Mount mount_of(const FileDescriptor& file) {
    struct statx status {};
    ::statx(file.get(), "", AT_EMPTY_PATH, STATX_MNT_ID, &status);
    std::istringstream lines(kernel_setting("/proc/self/mountinfo"));
    for (std::string line; std::getline(lines, line);) {
        if (!line.starts_with(fmt::format("{} ", status.stx_mnt_id)))
            continue;
        const std::size_t type = line.find(" - ") + 3;
        std::istringstream fields(line);
        std::string point;
        for (int field = 0; field < 5; ++field)
            fields >> point;
        return {point, line.substr(type, line.find(' ', type) - type),
                "," + line.substr(line.rfind(' ') + 1) + ","};
    }
    return {};
}

bool is_on_ram_disk(const FileDescriptor& file) {
    const dev_t device = file.status().st_dev;
    std::error_code none;
    const std::string name =
        fs::read_symlink(fmt::format("/sys/dev/block/{}:{}", major(device), minor(device)), none)
            .filename();
    return name.starts_with("zram") || name.starts_with("ram");
}

Survival judge_device(const std::string& path, const Machine& machine) {
    // Refuses any other kind of device, by its name alone.
    try {
        pool::open_unlocked(path, pool::Access::read_only);
    } catch (const Error& error) {
        if (error.kind() != ErrorKind::denied)
            throw;
    }
    for (const daemon::DaxNamespace& space : machine.dax_namespaces) {
        if (pool::is_same_pool(space.device, path) && space.declares_persistence())
            return {"persistent_memory", true, true,
                    "survives kill -9, a kernel crash and a power cut, as the firmware declares"};
    }
    return {"persistent_memory", std::nullopt, std::nullopt,
            "survives kill -9; nothing says that this device keeps its data without power"};
}

Survival judge_file(const fs::path& nearest) {
    const FileDescriptor file = FileDescriptor::open(nearest, O_PATH);
    const Mount mount = mount_of(file);
    if (media::durability_of_file(file) == media::Durability::none || is_on_ram_disk(file))
        return {"ram", false, false, "survives kill -9, but no reboot or power cut: it is in RAM",
                use_a_disk};
    if (mount.has("volatile") || mount.has("fsync=volatile"))
        return {"disk", false, false, "survives only kill -9: this overlay ignores syncs",
                use_a_disk};
    if ((nearest / "").string().starts_with("/tmp/"))
        return {"disk", std::nullopt, std::nullopt,
                "survives kill -9, but most systems empty /tmp when they boot", use_a_disk};
    if (mount.has("nobarrier") || mount.has("barrier=0"))
        return {
            "disk", true, std::nullopt,
            "survives kill -9 and a kernel crash; a power cut may tear it, since the filesystem "
            "never flushes the disk's cache",
            mount.point.find_first_of("\\'") == std::string::npos
                ? fmt::format("sudo mount -o remount,barrier '{}'", mount.point)
                : ""};
    if (mount.type == "overlay" || mount.type.starts_with("fuse") || mount.type == "9p")
        return {"disk", std::nullopt, std::nullopt,
                fmt::format("survives kill -9; the rest depends on what lies under this {} "
                            "filesystem, and on its being kept",
                            mount.type)};
    return {"disk", true, true,
            "survives kill -9, a kernel crash and a power cut, if the disk honours flushes"};
}

}  // namespace

Survival judge_pool(const std::string& path, const Machine& machine) {
    fs::path nearest = fs::weakly_canonical(fs::absolute(path));
    if (fs::exists(nearest) && !fs::is_regular_file(nearest) && !fs::is_directory(nearest))
        return judge_device(path, machine);
    if (!fs::exists(nearest) && nearest.parent_path() == "/dev")
        fail(ErrorKind::not_found, "there is no device {}", path);
    while (!fs::exists(nearest))
        nearest = nearest.parent_path();
    return judge_file(nearest);
}

}  // namespace pecos::doctor
