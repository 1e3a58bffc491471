// SPDX-License-Identifier: MIT
#include "model/sim/stats.hpp"

namespace pecos::sim {

const Stats::Value* Stats::find(std::string_view name) const {
    for (const Entry& entry : entries_)
        if (entry.name == name)
            return &entry.value;
    return nullptr;
}

double Stats::operator[](std::string_view name) const {
    const Value* value = find(name);
    return value == nullptr ? 0 : std::visit([](auto n) { return static_cast<double>(n); }, *value);
}

Stats::Value& Stats::slot(std::string_view name) {
    if (const Value* value = find(name))
        return *const_cast<Value*>(value);
    entries_.push_back({std::string(name), {}});
    return entries_.back().value;
}

}  // namespace pecos::sim
