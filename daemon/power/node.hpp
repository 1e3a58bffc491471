// SPDX-License-Identifier: MIT
#pragma once

#include <optional>
#include <vector>

#include "kmod/uapi/pecos_sng.h"
#include "support/file_descriptor.hpp"

namespace pecos::power {

inline constexpr pecos_power_settings default_settings{PECOS_DEFAULT_HOLD_UP_NS,
                                                       PECOS_DEFAULT_GRACE_NS,
                                                       PECOS_DEFAULT_PATIENCE_NS,
                                                       PECOS_DEFAULT_RIDE_THROUGH_NS,
                                                       0,
                                                       {}};

/// In nanoseconds. Throws ErrorKind::invalid outside the range.
std::uint64_t parse_time(std::string_view text, std::uint64_t least = 0,
                         std::uint64_t most = PECOS_MAX_POWER_NS);

/// The module's node for Stop-and-Go. pecos_sng.h describes each call.
class Node {
public:
    Node();
    [[nodiscard]] static bool exists();

    [[nodiscard]] pecos_power_status status() const;
    [[nodiscard]] std::vector<pecos_device_block> devices() const;
    void configure(const pecos_power_settings& settings) const;
    void stop(std::uint64_t go_after_ns) const;
    /// False if no Stop is under way.
    [[nodiscard]] bool cancel() const;

private:
    FileDescriptor node_;
};

}  // namespace pecos::power
