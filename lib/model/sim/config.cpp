// SPDX-License-Identifier: MIT
#include "model/sim/config.hpp"

#include <charconv>
#include <cmath>

#include "support/units.hpp"

namespace pecos::sim {
namespace {

struct Notation {
    const char* example;
    std::vector<std::pair<std::string_view, double>> suffixes;
};

Notation notation_of(Unit unit) {
    switch (unit) {
        case Unit::time:
            return {"a time like 128ns",
                    {{"ps", 1}, {"ns", 1e3}, {"us", 1e6}, {"ms", 1e9}, {"s", 1e12}}};
        case Unit::frequency:
            return {"a frequency like 2GHz", {{"mhz", 1e6}, {"ghz", 1e9}}};
        case Unit::bandwidth:
            return {"a bandwidth like 12.8GB/s", {{"mb/s", 1e6}, {"gb/s", 1e9}}};
        case Unit::energy:
            return {"an energy like 1.2nJ", {{"pj", 1}, {"nj", 1e3}}};
        case Unit::power:
            return {"a power like 5.3W", {{"mw", 1e3}, {"w", 1e6}}};
        default:
            return {"a whole number like 8 or 30M", {{"", 1}, {"k", 1e3}, {"m", 1e6}, {"g", 1e9}}};
    }
}

}  // namespace

std::uint64_t parse_quantity(std::string_view text, Unit unit) {
    if (unit == Unit::size)
        return parse_size(text);
    const std::string lowered = lower_case(trim(text));
    double number = -1;
    const char* rest = std::from_chars(lowered.data(), lowered.data() + lowered.size(), number).ptr;
    const std::string_view suffix = trim(std::string_view(lowered).substr(rest - lowered.data()));
    const Notation notation = notation_of(unit);
    for (const auto& [name, factor] : notation.suffixes) {
        const double value = number * factor;
        const bool whole = unit != Unit::count || std::abs(value - std::round(value)) < 1e-4;
        if ((suffix == name || (suffix.empty() && number == 0)) && number >= 0 && value < 9e18 &&
            whole)
            return std::llround(value);
    }
    fail(ErrorKind::invalid, "{} is not {}", quote(text), notation.example);
}

Setting::Setting(std::string name, Unit unit, const char* usual, const char* least,
                 const char* most, std::string help)
    : Registered(std::move(name), std::move(help)),
      unit_(unit),
      usual_(usual),
      least_(least),
      most_(most) {
    enlist(this);
}

Setting::Setting(std::string name, const char* usual, std::vector<std::string> choices,
                 std::string help)
    : Setting(std::move(name), Unit::choice, usual, "", "", std::move(help)) {
    choices_ = std::move(choices);
}

Setting::Setting(std::string name, bool usual, std::string help)
    : Setting(std::move(name), usual ? "true" : "false", {"false", "true"}, std::move(help)) {}

std::uint64_t Setting::parse(std::string_view text) const {
    if (unit_ == Unit::choice) {
        const auto found = std::find(choices_.begin(), choices_.end(), lower_case(trim(text)));
        if (found == choices_.end())
            fail(ErrorKind::invalid, "{} is not {}", quote(text), range());
        return found - choices_.begin();
    }
    const std::uint64_t value = parse_quantity(text, unit_);
    if (value < parse_quantity(least_, unit_) || value > parse_quantity(most_, unit_))
        fail(ErrorKind::invalid, "{} is outside {}", quote(text), range());
    return value;
}

std::string Setting::range() const {
    if (unit_ != Unit::choice)
        return fmt::format("{} to {}", least_, most_);
    std::string list;
    for (const std::string& choice : choices_)
        list += (list.empty() ? "" : " or ") + choice;
    return list;
}

void Config::set(std::string_view name, std::string_view text, const std::string& origin) {
    std::string where = origin;
    try {
        const Setting& setting = Setting::named(name, "setting");
        where += ": " + setting.name;
        static_cast<void>(setting.parse(text));
        values_[&setting] = {std::string(trim(text)), origin};
    } catch (const Error& error) {
        fail(ErrorKind::invalid, "{}: {}", where, error.what());
    }
}

std::string Config::text(const Setting& setting) const {
    const auto found = values_.find(&setting);
    return found == values_.end() ? setting.usual() : found->second.text;
}

void Config::reject(std::initializer_list<const Setting*> settings, const std::string& why) const {
    std::string list;
    for (const Setting* setting : settings) {
        list += fmt::format("{}{} = {}", list.empty() ? "" : ", ", setting->name, text(*setting));
        if (const auto found = values_.find(setting); found != values_.end())
            list += " (" + found->second.origin + ")";
    }
    fail(ErrorKind::invalid, "{}: {}", list, why);
}

}  // namespace pecos::sim
