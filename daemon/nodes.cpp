// SPDX-License-Identifier: MIT
#include "daemon/nodes.hpp"

#include <sys/stat.h>
#include <unistd.h>
#include <filesystem>

#include "control/node_path.hpp"
#include "support/fail.hpp"

namespace pecos::daemon {

std::optional<pool::Ownership> node_ownership(const std::string& region) {
    struct stat status {};
    if (::lstat(control::node_path(region).c_str(), &status) != 0 || !S_ISCHR(status.st_mode))
        return std::nullopt;
    return pool::Ownership{status.st_uid, status.st_gid, status.st_mode & 0777};
}

void block_node(const std::string& region) {
    const std::string path = control::node_path(region);
    if ((::mkdir(PECOS_REGION_FOLDER, 0755) != 0 && errno != EEXIST) ||
        (::symlink("/dev/null/unusable-see-pecos-status", path.c_str()) != 0 && errno != EEXIST))
        fail_errno("cannot create {}", path);
}

void unblock_node(const std::string& region) {
    const std::string path = control::node_path(region);
    if (std::filesystem::is_symlink(path) && ::unlink(path.c_str()) != 0)
        fail_errno("cannot remove {}", path);
}

void clear_node(const std::string& region) {
    unblock_node(region);
    const std::string path = control::node_path(region);
    if (std::filesystem::exists(path))
        fail(ErrorKind::exists, "{} is in the way of the region's node; move it away", path);
}

}  // namespace pecos::daemon
