// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/tracer.hpp"

namespace pecos::job {

/// A struct rusage: user and system time in microseconds, the greatest size, and its counters.
struct Usage {
    static constexpr std::string_view tag = "usage";
    static constexpr std::size_t user = 0, system = 1, greatest_size = 2;
    std::array<Reading, 16> values{};

    auto fields() { return std::tie(values); }
};

/// What a process had used before this resume. The kernel knows only of the time since.
struct EarlierUsage {
    static constexpr std::string_view tag = "earlier";
    /// The machine's ids.
    pid_t pid = 0, parent = 0;
    int id = 0;
    Usage own = {}, children = {};

    auto fields() { return std::tie(pid, parent, id, own, children); }
};

/// Zeros for one that has been born since.
inline EarlierUsage earlier_usage_of(pid_t pid, const Lineage& lineage) {
    const auto earlier = lineage.lasting_notes.get<EarlierUsage>();
    return earlier.pid == pid ? earlier : EarlierUsage{};
}

}  // namespace pecos::job
