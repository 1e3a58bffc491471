// SPDX-License-Identifier: MIT
#include "region/power_warning.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/ioctl.h>

#include "kmod/uapi/pecos_sng.h"

namespace pecos::region {

std::optional<PowerWarning> PowerWarning::listen(Turn turn) {
    const int opened = ::open(PECOS_POWER_NODE, O_RDONLY | O_CLOEXEC);
    if (opened < 0)
        return std::nullopt;
    FileDescriptor node(opened, PECOS_POWER_NODE);
    if (::ioctl(node.get(), turn == Turn::last ? PECOS_POWER_LISTEN_LAST : PECOS_POWER_LISTEN) != 0)
        return std::nullopt;
    return PowerWarning(std::move(node));
}

bool PowerWarning::is_pending() const {
    pollfd watched{node_.get(), POLLIN, 0};
    return ::poll(&watched, 1, 0) == 1 && (watched.revents & POLLIN) != 0;
}

void PowerWarning::ready() const {
    // It fails only for a process that is being killed.
    ::ioctl(node_.get(), PECOS_POWER_READY);
}

}  // namespace pecos::region
