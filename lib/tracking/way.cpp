// SPDX-License-Identifier: MIT
#include "tracking/way.hpp"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/fail.hpp"
#include "support/text.hpp"
#include "tracking/pagemap_scan.hpp"

namespace pecos::tracking {

Way chosen_way() {
    const char* chosen = std::getenv("PECOS_TRACKING");
    const std::string name = lower_case(chosen == nullptr ? "" : chosen);
    if (name.empty() || name == "userfaultfd")
        return Way::cheapest;
    if (name != "faults" && name != "copy" && name != "compare")
        fail(ErrorKind::invalid,
             R"(PECOS_TRACKING is {}, and may be "userfaultfd", "faults", "copy" or "compare")",
             quote(name));
    return name == "faults" ? Way::faults : name == "copy" ? Way::copy : Way::compare;
}

FileDescriptor open_write_faults() {
    const int opened = ::syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    if (opened < 0)
        return {};
    FileDescriptor faults(opened, "userfaultfd");
    uffdio_api api{UFFD_API, feature_wp_async, 0};
    if (::ioctl(faults.get(), UFFDIO_API, &api) != 0 || ::access("/proc/self/pagemap", R_OK) != 0)
        return {};
    return faults;
}

}  // namespace pecos::tracking
