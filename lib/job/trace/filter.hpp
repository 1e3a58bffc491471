// SPDX-License-Identifier: MIT
// The few system calls that the supervisor must hear of before they run. All others cost nothing.
#pragma once

#include <cstdint>

namespace pecos::job {

/// Why a call is reported. It comes with the stop, as its message.
enum class CallClass : std::uint16_t {
    /// It may create, write, rename or remove a file.
    changes_files = 1,
    /// It sets something on a mapping that only the slow smaps file shows.
    marks_mappings,
    /// A sleep that puts its remainder where its length was.
    sleeps_in_place,
    /// It may move whole page tables, whose pages then lack the soft-dirty bit.
    moves_memory,
    /// It maps anonymous memory at a fixed address, perhaps to extend a tracked mapping.
    places_memory,
    takes_protection_key,
    /// An eventfd that counts as one, which older kernels do not show.
    makes_semaphore,
    /// If it succeeds, no image can hold the process, or the whole job.
    taints_process,
    taints_job,
};

/// What only some ways of tracking writes must hear of.
struct MemoryReports {
    bool moves = false;
    bool placements = false;
};

/// For the calling thread and all its descendants. Needs CAP_SYS_ADMIN in its user namespace.
void install_call_filter(MemoryReports memory);

/// What a process that made a tainting call has done, as in "it has ...".
const char* describe_taint(long call);

}  // namespace pecos::job
