// SPDX-License-Identifier: MIT
#pragma once

#include <span>

#include "job/image/process_state.hpp"

namespace pecos::job {

/// A thing for one process to do. Ids that no process of the job has belong to stand-ins, which
/// take the part of a leader or parent that has died, and exit at the end.
struct FamilyStep {
    enum class Kind {
        fork,          ///< `other` is the child
        fork_sibling,  ///< `other` gets the same parent as `actor`
        lead_session,
        join_group,     ///< `other` is the group
        adopt_orphans,  ///< `other` is 1 to begin, 0 to end
        exit,           ///< and be reaped by `other`
    };

    Kind kind;
    int actor;
    int other = 0;
};

/// How to get from init alone to these parents, sessions and groups. Throws if there is no way.
std::vector<FamilyStep> plan_family(std::span<const ProcessState> processes);

}  // namespace pecos::job
