// SPDX-License-Identifier: MIT
#include "daemon/power/node.hpp"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::power {

std::uint64_t parse_time(std::string_view text, std::uint64_t least, std::uint64_t most) {
    using std::chrono::nanoseconds;
    const std::uint64_t time = parse_duration(text).count();
    if (time < least || time > most)
        fail(ErrorKind::invalid, "{} is outside the range {} to {}", quote(text),
             format_duration(nanoseconds(least)), format_duration(nanoseconds(most)));
    return time;
}

bool Node::exists() {
    return ::access(PECOS_POWER_NODE, F_OK) == 0;
}

Node::Node() {
    if (!exists())
        fail(ErrorKind::not_found,
             "Stop-and-Go needs the pecos module; load it with: modprobe pecos");
    node_ = FileDescriptor::open(PECOS_POWER_NODE, O_RDONLY);
}

pecos_power_status Node::status() const {
    pecos_power_status status{};
    if (::ioctl(node_.get(), PECOS_POWER_STATUS, &status) != 0)
        fail_errno("the module would not tell of Stop-and-Go");
    return status;
}

std::vector<pecos_device_block> Node::devices() const {
    std::vector<pecos_device_block> blocks;
    for (pecos_device_query query{}; ::ioctl(node_.get(), PECOS_POWER_DEVICE, &query) == 0;
         ++query.index)
        blocks.push_back(query.block);
    if (errno != ENOENT)
        fail_errno("the module would not list the devices");
    return blocks;
}

void Node::configure(const pecos_power_settings& settings) const {
    if (::ioctl(node_.get(), PECOS_POWER_CONFIGURE, &settings) != 0)
        fail_errno("the module would not take the settings under [power]");
}

void Node::stop(std::uint64_t go_after_ns) const {
    if (::ioctl(node_.get(), PECOS_POWER_STOP, &go_after_ns) == 0)
        return;
    if (errno == EPERM)
        fail(ErrorKind::denied, "only root may stop the machine");
    if (errno == EBUSY)
        fail(ErrorKind::busy, "a Stop is under way already");
    fail_errno("cannot stop the machine");
}

bool Node::cancel() const {
    if (::ioctl(node_.get(), PECOS_POWER_CANCEL) == 0)
        return true;
    if (errno != ESRCH)
        fail_errno("cannot call off the Stop");
    return false;
}

}  // namespace pecos::power
