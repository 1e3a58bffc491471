// SPDX-License-Identifier: MIT
#include "tests/jobs/files/ground.hpp"

#include <linux/magic.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/vfs.h>
#include <filesystem>
#include <map>

#include "support/fail.hpp"
#include "support/process.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::test {
namespace {

bool is_of_type(const std::string& path, const std::string& type) {
    const std::map<std::string, long> magic{{"ext4", EXT4_SUPER_MAGIC},
                                            {"tmpfs", TMPFS_MAGIC},
                                            {"xfs", XFS_SUPER_MAGIC},
                                            {"btrfs", BTRFS_SUPER_MAGIC}};
    struct statfs filesystem {};
    return ::statfs(path.c_str(), &filesystem) == 0 && filesystem.f_type == magic.at(type);
}

}  // namespace

Ground::Ground(const std::string& type) : folder_(type == "tmpfs" ? "/dev/shm" : "/var/tmp") {
    // An image in memory makes the many syncs quick.
    if (type != "tmpfs" || !is_of_type(path(), type))
        mount(type);
    if (is_of_type(path(), type))
        obstacle_.clear();
    std::filesystem::permissions(path(), static_cast<std::filesystem::perms>(0755));
}

Ground::~Ground() {
    if (mounted_)
        ::umount2(path().c_str(), MNT_DETACH);
}

void Ground::mount(const std::string& type) {
    // In a namespace of its own, the mount and its loop device go however this process ends.
    if (::unshare(CLONE_NEWNS) != 0 || ::mount("", "/", "", MS_REC | MS_PRIVATE, nullptr) != 0) {
        obstacle_ = system_error(errno, "cannot have a mount namespace for " + type).what();
        return;
    }
    const ScratchFolder images("/dev/shm");
    const std::string image = images.write("image", "");
    std::filesystem::resize_file(image, 4 * GiB);
    obstacle_ = try_tool({"mkfs." + type, "-q", image});
    if (obstacle_.empty())
        obstacle_ = try_tool({"mount", "-t", type, "-o", "loop", image, path()});
    mounted_ = obstacle_.empty();
}

std::string try_tool(std::vector<std::string> command) {
    const std::string name = command[0];
    command.insert(command.begin(), {"sh", "-c", "PATH=$PATH:/usr/sbin:/sbin; exec \"$@\"", "sh"});
    const ProcessResult result = run_process(command);
    return result.status == 0 ? "" : fmt::format("{} failed: {}", name, trim(result.err));
}

}  // namespace pecos::test
