// SPDX-License-Identifier: MIT
// The few system calls that the supervisor must hear of before they run. All others cost nothing.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <set>
#include <string>

namespace pecos::job {

/// Why a call is reported. It comes with the stop, as its message.
enum class CallClass : std::uint16_t {
    /// It may change a file, or lead to a change that is not reported.
    changes_files = 1,
    /// It sets something on a mapping that only the slow smaps file shows.
    marks_mappings,
    /// A sleep that puts its remainder where its length was.
    sleeps_in_place,
    /// It may move whole page tables, whose pages then lack the soft-dirty bit.
    moves_memory,
    /// It maps private, anonymous memory at a fixed address, perhaps to extend a tracked mapping.
    places_memory,
    /// It may make guard pages, which only a walk of the page tables finds.
    guards_memory,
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

/// Stands among the watched descriptors for the calls that can make a mapping writable.
inline constexpr int protections = -1;

/// Which argument of a call is a descriptor that it writes at its offset or copies, if any.
/// write() itself costs nothing until a descriptor is found to be in the middle of a file.
std::optional<int> descriptor_argument(long call);
/// A further filter, as an array of sock_filter, that reports such calls on these descriptors, or
/// on all if there is no list.
std::string filter_for_descriptors(const std::optional<std::set<int>>& numbers);

/// Newer than Debian 12's headers.
inline constexpr int sys_fchmodat2 = 452, sys_mseal = 462, sys_setxattrat = 463,
                     sys_removexattrat = 466;
inline constexpr int map_droppable = 0x08, madv_guard_install = 102;
/// ioctl() commands that move a file's blocks or make a tree at once, which nothing undoes:
/// EXT4_IOC_MOVE_EXT, XFS_IOC_EXCHANGE_RANGE and _COMMIT_RANGE, and btrfs's for subvolumes.
inline constexpr std::array<std::uint32_t, 9> ioctls_beyond_undoing{
    0xc028660f, 0x40285881, 0x40585883, 0x50009401, 0x5000940e,
    0x5000940f, 0x50009417, 0x50009418, 0x5000943f};

/// What a process that made a tainting call has done, as in "it has ...".
const char* describe_taint(long call);

}  // namespace pecos::job
