// SPDX-License-Identifier: MIT
#include "daemon/config.hpp"

#include <toml++/toml.h>
#include <uuid/uuid.h>
#include <algorithm>
#include <array>
#include <set>

#include "control/protocol.hpp"
#include "pool/pool.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::daemon {
namespace {

std::string text_of(const toml::node& value) {
    if (!value.is_string())
        fail(ErrorKind::invalid, "the value must be a string in quotes");
    std::string text = **value.as_string();
    if (text.find('\0') != std::string::npos)
        fail(ErrorKind::invalid, "the value must not hold a NUL");
    return text;
}

std::string path_of(const toml::node& value) {
    std::string path = text_of(value);
    if (!path.starts_with('/'))
        fail(ErrorKind::invalid, "{} is not an absolute path", quote(path));
    return path;
}

std::uint64_t count_of(const toml::node& value) {
    if (!value.is_integer() || **value.as_integer() < 0)
        fail(ErrorKind::invalid,
             "the value must be a whole number that is not negative, without quotes");
    return **value.as_integer();
}

void set_namespace(Config& config, const toml::node& value) {
    config.namespace_uuid = lower_case(trim(text_of(value)));
    uuid_t parsed;
    if (uuid_parse(config.namespace_uuid.c_str(), parsed) != 0)
        fail(ErrorKind::invalid, "{} is not a UUID; ndctl list shows each namespace's",
             quote(config.namespace_uuid));
}

void set_socket(Config& config, const toml::node& value) {
    config.socket = path_of(value);
    control::socket_address(config.socket);
}

void set_epoch(Config& config, const toml::node& value) {
    config.epoch = parse_duration(text_of(value));
    pool::check_timing(config.epoch, 0);
}

void set_acs_gap(Config& config, const toml::node& value) {
    pool::check_timing(config.epoch, count_of(value));
    config.acs_gap = count_of(value);
}

void set_log_limit(Config& config, const toml::node& value) {
    config.log_limit = value.is_integer() ? count_of(value) : parse_size(text_of(value));
    if (config.log_limit < (1U << PECOS_CHUNK_SHIFT))
        fail(ErrorKind::invalid, "a log needs at least 2 MiB");
}

pecos_power_settings& power_of(Config& config) {
    return config.power ? *config.power : config.power.emplace(power::default_settings);
}

template <__u64 pecos_power_settings::*field, __u64 least = 0, __u64 most = PECOS_MAX_POWER_NS>
void set_power_time(Config& config, const toml::node& value) {
    power_of(config).*field = power::parse_time(text_of(value), least, most);
}

template <__u32 source>
void set_watch(Config& config, const toml::node& value) {
    if (!value.is_boolean())
        fail(ErrorKind::invalid, "the value must be true or false, without quotes");
    power_of(config).watch |= **value.as_boolean() ? source : 0;
}

std::string describe_power(const pecos_power_settings& power) {
    const auto time = [](__u64 ns) { return format_duration(std::chrono::nanoseconds(ns)); };
    return fmt::format(
        "power.button: {}\npower.mains: {}\npower.hold_up: {}\npower.grace: {}\n"
        "power.patience: {}\npower.ride_through: {}\n",
        (power.watch & PECOS_WATCH_BUTTON) != 0, (power.watch & PECOS_WATCH_MAINS) != 0,
        time(power.hold_up_ns), time(power.grace_ns), time(power.patience_ns),
        time(power.ride_through_ns));
}

struct Setting {
    std::string_view name;
    void (*set)(Config&, const toml::node&);
};

constexpr std::array<Setting, 14> settings{{
    {"pool.namespace", set_namespace},
    {"pool.path", [](Config& c, const toml::node& value) { c.pool_path = path_of(value); }},
    {"pool.wait",
     [](Config& c, const toml::node& value) { c.device_wait = parse_duration(text_of(value)); }},
    {"control.socket", set_socket},
    {"control.group", [](Config& c, const toml::node& value) { c.group = text_of(value); }},
    {"regions.epoch", set_epoch},
    {"regions.acs_gap", set_acs_gap},
    {"regions.log_limit", set_log_limit},
    {"power.button", set_watch<PECOS_WATCH_BUTTON>},
    {"power.mains", set_watch<PECOS_WATCH_MAINS>},
    {"power.hold_up", set_power_time<&pecos_power_settings::hold_up_ns, 1000>},
    {"power.grace", set_power_time<&pecos_power_settings::grace_ns>},
    {"power.patience",
     set_power_time<&pecos_power_settings::patience_ns, 1000000, PECOS_MAX_PATIENCE_NS>},
    {"power.ride_through", set_power_time<&pecos_power_settings::ride_through_ns>},
}};

void apply_setting(Config& config, const std::string& name, const toml::node& value) {
    const auto* setting = std::find_if(settings.begin(), settings.end(),
                                       [&](const Setting& known) { return known.name == name; });
    if (setting == settings.end()) {
        std::string names;
        for (const Setting& known : settings)
            names += fmt::format("{}{}", names.empty() ? "" : ", ", known.name);
        fail(ErrorKind::invalid, "there is no such setting; there are {}", names);
    }
    setting->set(config, value);
    if (!config.pool_path.empty() && !config.namespace_uuid.empty())
        fail(ErrorKind::invalid, "give either pool.path or pool.namespace, not both");
}

toml::table parse_toml(const std::string& path) {
    try {
        return toml::parse(read_text_file(path), path);
    } catch (const toml::parse_error& error) {
        fail(ErrorKind::invalid, "{}:{}: {}", path, error.source().begin.line, error.description());
    }
}

}  // namespace

Config read_config(const std::string& path) {
    Config config;
    std::set<std::string> seen;
    const auto take = [&](const std::string& name, const toml::node& value) {
        try {
            if (!seen.insert(name).second)
                fail(ErrorKind::invalid, "it is set twice");
            apply_setting(config, name, value);
        } catch (const Error& error) {
            fail(ErrorKind::invalid, "{}:{}: {}: {}", path, value.source().begin.line, quote(name),
                 error.what());
        }
    };

    const toml::table document = parse_toml(path);
    for (const auto& [section, contents] : document) {
        if (!contents.is_table()) {
            take(lower_case(section.str()), contents);
            continue;
        }
        for (const auto& [key, value] : *contents.as_table())
            take(lower_case(section.str()) + "." + lower_case(key.str()), value);
    }
    return config;
}

std::string describe_config(const Config& config) {
    const auto or_unset = [](const std::string& text) {
        return text.empty() ? "not set" : quote(text);
    };
    return fmt::format(
        "pool.namespace: {}\npool.path: {}\npool.wait: {}\ncontrol.socket: {}\ncontrol.group: {}\n"
        "regions.epoch: {}\nregions.acs_gap: {}\nregions.log_limit: {}\n{}",
        or_unset(config.namespace_uuid), or_unset(config.pool_path),
        format_duration(config.device_wait), quote(config.socket), quote(config.group),
        format_duration(config.epoch), config.acs_gap,
        config.log_limit == UINT64_MAX ? "not set" : format_size(config.log_limit),
        describe_power(config.power.value_or(power::default_settings)));
}

}  // namespace pecos::daemon
