// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <type_traits>
#include <variant>
#include <vector>

namespace pecos::sim {

/// The named figures of one run, in the order in which they were first set.
class Stats {
public:
    using Value = std::variant<std::uint64_t, double>;
    struct Entry {
        std::string name;
        Value value;
    };

    template <typename Number>
    void set(std::string_view name, Number number) {
        using Kept = std::conditional_t<std::is_integral_v<Number>, std::uint64_t, double>;
        slot(name) = static_cast<Kept>(number);
    }
    /// Sets 0 where there is nothing to divide by.
    void set_ratio(std::string_view name, double dividend, double divisor) {
        set(name, divisor == 0 ? 0 : dividend / divisor);
    }

    [[nodiscard]] const Value* find(std::string_view name) const;
    /// 0 for a figure that this run lacks.
    [[nodiscard]] double operator[](std::string_view name) const;
    [[nodiscard]] const std::vector<Entry>& entries() const { return entries_; }

private:
    Value& slot(std::string_view name);

    std::vector<Entry> entries_;
};

}  // namespace pecos::sim
