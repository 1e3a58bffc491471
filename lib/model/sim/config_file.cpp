// SPDX-License-Identifier: MIT
#include <toml++/toml.h>
#include <unistd.h>

#include "model/sim/config.hpp"
#include "model/sim/machine/scheme.hpp"

namespace pecos::sim {
namespace {

struct Preset {
    std::string_view name;
    std::string_view toml;
};

// CMake makes this from configs/presets, so an installed binary needs no files.
constexpr Preset presets[] = {
#include "presets.inc"
};

std::string text_of_node(const toml::node& node, const std::string& origin) {
    if (const auto* text = node.as_string())
        return text->get();
    if (const auto* integer = node.as_integer())
        return fmt::format("{}", integer->get());
    if (const auto* real = node.as_floating_point())
        return fmt::format("{}", real->get());
    if (const auto* flag = node.as_boolean())
        return flag->get() ? "true" : "false";
    fail(ErrorKind::invalid, "{}: a setting takes one number, string, true or false", origin);
}

void apply_table(Config& config, const toml::table& table, const std::string& prefix,
                 const std::string& source) {
    for (const auto& [key, node] : table) {
        const std::string name = prefix + lower_case(key.str());
        const std::string origin = fmt::format("{}:{}", source, node.source().begin.line);
        if (const auto* inner = node.as_table()) {
            apply_table(config, *inner, name + ".", source);
            continue;
        }
        const std::string text = text_of_node(node, origin);
        if (name != "scheme") {
            config.set(name, text, origin);
            continue;
        }
        try {
            config.scheme = SchemeType::named(text, "scheme").name;
        } catch (const Error& error) {
            fail(ErrorKind::invalid, "{}: {}", origin, error.what());
        }
    }
}

}  // namespace

std::vector<std::string> Config::preset_names() {
    std::vector<std::string> names;
    for (const Preset& preset : presets)
        names.emplace_back(preset.name);
    return names;
}

Config Config::preset(const std::string& name) {
    Config config;
    std::string names;
    for (const Preset& preset : presets) {
        if (preset.name == lower_case(name)) {
            config.load_toml(preset.toml, std::string(preset.name) + ".toml");
            return config;
        }
        names += fmt::format("{}, ", preset.name);
    }
    if (::access(name.c_str(), F_OK) != 0)
        fail(ErrorKind::invalid, "no preset is called {}; there are: {}or a TOML file's path",
             quote(name), names);
    config.load_file(name);
    return config;
}

void Config::load_file(const std::string& path) {
    load_toml(read_text_file(path), path);
}

void Config::load_toml(std::string_view text, const std::string& source) {
    try {
        apply_table(*this, toml::parse(text), "", source);
    } catch (const toml::parse_error& error) {
        fail(ErrorKind::invalid, "{}:{}: {}", source, error.source().begin.line,
             error.description());
    }
}

}  // namespace pecos::sim
