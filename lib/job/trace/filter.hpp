// SPDX-License-Identifier: MIT
// Seccomp filters, by which the supervisor hears of some calls before they run. All others cost
// next to nothing.
#pragma once

#include <set>

#include "job/calls/newer_kernel.hpp"
#include "job/calls/rules.hpp"

namespace pecos::job {

/// Which filter has reported a call. It comes with the stop, as its message.
enum class Reporter : std::uint16_t { rules = 1, watch };

/// As an array of sock_filter.
std::string filter_for(const CallRules& rules);
/// For the calling thread and all its descendants. Needs CAP_SYS_ADMIN in its user namespace.
void install_call_filter(const CallRules& rules);

/// These stand among the watched descriptors: for the calls that can make a mapping writable, and
/// for those that read a descriptor.
inline constexpr int protections = -1;
constexpr int reads_of(int number) {
    return -2 - number;
}

/// What must be reported of a process that has those watched, or all if there is no list.
/// write() itself costs nothing until a descriptor is found to be in the middle of a file.
std::vector<Trigger> triggers_for_watching(const std::optional<std::set<int>>& watched);
/// A further filter that reports them.
std::string filter_for(const std::vector<Trigger>& triggers);

}  // namespace pecos::job
