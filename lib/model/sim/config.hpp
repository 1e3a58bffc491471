// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <map>

#include "model/sim/registry.hpp"

namespace pecos::sim {

/// Values are kept as integers: a time in picoseconds, a frequency in hertz, a bandwidth in bytes
/// per second, an energy in picojoules, a power in microwatts, a choice as its position.
enum class Unit { count, size, time, frequency, bandwidth, energy, power, choice };

std::uint64_t parse_quantity(std::string_view text, Unit unit);

/// Something that a preset, a file, --set and --sweep can change. Declare it as a constant beside
/// the code that reads it.
class Setting : public Registered<Setting> {
public:
    Setting(std::string name, Unit unit, const char* usual, const char* least, const char* most,
            std::string help);
    Setting(std::string name, const char* usual, std::vector<std::string> choices,
            std::string help);
    /// True or false.
    Setting(std::string name, bool usual, std::string help);

    [[nodiscard]] std::uint64_t parse(std::string_view text) const;
    [[nodiscard]] std::string range() const;
    [[nodiscard]] const char* usual() const { return usual_; }

private:
    Unit unit_;
    const char* usual_;
    const char* least_ = "";
    const char* most_ = "";
    std::vector<std::string> choices_;
};

class Config {
public:
    static std::vector<std::string> preset_names();
    /// One of the presets built in, or else the path of a TOML file.
    static Config preset(const std::string& name);

    /// Applies a TOML file on top of what is set.
    void load_file(const std::string& path);
    /// `origin` says in errors where the value came from, such as "big.toml:7".
    void set(std::string_view name, std::string_view text, const std::string& origin);

    [[nodiscard]] std::uint64_t operator[](const Setting& setting) const {
        return setting.parse(text(setting));
    }
    [[nodiscard]] std::string text(const Setting& setting) const;

    /// Fails for values that do not go together, and says where each was set.
    [[noreturn]] void reject(std::initializer_list<const Setting*> settings,
                             const std::string& why) const;

    /// The scheme to run when none is asked for.
    std::string scheme = "picl";

private:
    struct Value {
        std::string text;
        std::string origin;
    };

    void load_toml(std::string_view text, const std::string& source);

    std::map<const Setting*, Value> values_;
};

}  // namespace pecos::sim
