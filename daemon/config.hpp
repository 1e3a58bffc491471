// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "daemon/power/node.hpp"

namespace pecos::daemon {

inline constexpr const char* default_config_path = "/etc/pecos/pecosd.toml";

/// configs/pecosd.toml describes each setting.
struct Config {
    std::string pool_path;
    std::string namespace_uuid;
    std::chrono::nanoseconds device_wait = std::chrono::seconds(30);

    std::string socket = "/run/pecos/control";
    std::string group = "pecos";

    std::chrono::nanoseconds epoch = std::chrono::milliseconds(100);
    std::uint32_t acs_gap = 0;
    std::uint64_t log_limit = UINT64_MAX;

    /// Only if the file has any setting under [power].
    std::optional<pecos_power_settings> power;
};

/// An error names the file and the line.
Config read_config(const std::string& path);
/// One line for each setting.
std::string describe_config(const Config& config);

}  // namespace pecos::daemon
