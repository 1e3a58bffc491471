// SPDX-License-Identifier: MIT
#include "support/units.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <optional>
#include <span>

#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos {
namespace {

struct Unit {
    std::string_view name;
    std::uint64_t factor;
};

constexpr std::array<Unit, 6> size_units{
    {{"B", 1}, {"KiB", KiB}, {"MiB", MiB}, {"GiB", GiB}, {"TiB", GiB << 10}, {"PiB", GiB << 20}}};

constexpr std::uint64_t one_second = 1'000'000'000;
constexpr std::array<Unit, 7> time_units{{{"ns", 1},
                                          {"us", 1000},
                                          {"ms", 1'000'000},
                                          {"s", one_second},
                                          {"min", 60 * one_second},
                                          {"h", 3600 * one_second},
                                          {"d", 86400 * one_second}}};

/// Splits "1.5 GiB" into "1.5" and "gib".
std::pair<std::string_view, std::string> split_quantity(std::string_view text) {
    text = trim(text);
    const std::size_t end = std::min(text.find_first_not_of("0123456789."), text.size());
    return {text.substr(0, end), lower_case(trim(text.substr(end)))};
}

/// number * factor, rounded up. Nothing if it is malformed or does not fit 63 bits.
std::optional<std::uint64_t> scale_decimal(std::string_view number, std::uint64_t factor) {
    const auto points = std::count(number.begin(), number.end(), '.');
    if (points > 1 || number.size() == static_cast<std::size_t>(points) || number.size() > 20)
        return std::nullopt;
    __uint128_t digits = 0;
    __uint128_t divisor = 1;
    bool in_fraction = false;
    for (const char c : number) {
        if (c == '.') {
            in_fraction = true;
            continue;
        }
        digits = digits * 10 + (c - '0');
        divisor *= in_fraction ? 10 : 1;
    }
    const __uint128_t value = (digits * factor + divisor - 1) / divisor;
    if (value > std::numeric_limits<std::int64_t>::max() || (factor == 1 && in_fraction))
        return std::nullopt;
    return static_cast<std::uint64_t>(value);
}

std::string format_in_units(std::uint64_t value, std::span<const Unit> units) {
    Unit best = units.front();
    for (const Unit& unit : units) {
        if (value >= unit.factor)
            best = unit;
    }
    if (value % best.factor == 0)
        return fmt::format("{} {}", value / best.factor, best.name);
    return fmt::format("{:.1f} {}", static_cast<double>(value) / best.factor, best.name);
}

}  // namespace

std::uint64_t parse_size(std::string_view text) {
    const auto [number, suffix] = split_quantity(text);
    for (const Unit& unit : size_units) {
        const std::string name = lower_case(unit.name);
        const std::string letter = unit.factor == 1 ? "" : name.substr(0, 1);
        if (suffix != name && suffix != letter && suffix != letter + "b")
            continue;
        if (const auto bytes = scale_decimal(number, unit.factor))
            return *bytes;
    }
    fail(ErrorKind::invalid, "{} is not a size below 8 EiB; write one like 64M, 4GiB or 4096",
         quote(text));
}

std::chrono::nanoseconds parse_duration(std::string_view text) {
    const auto [number, suffix] = split_quantity(text);
    for (const Unit& unit : time_units) {
        if (suffix != unit.name && !(suffix == "m" && unit.name == "min"))
            continue;
        if (const auto nanoseconds = scale_decimal(number, unit.factor))
            return std::chrono::nanoseconds(*nanoseconds);
    }
    fail(ErrorKind::invalid, "{} is not a time; write one like 100ms or 2s", quote(text));
}

std::string format_size(std::uint64_t bytes) {
    return format_in_units(bytes, size_units);
}

std::string format_duration(std::chrono::nanoseconds duration) {
    return format_in_units(std::max<std::int64_t>(duration.count(), 0), time_units);
}

}  // namespace pecos
