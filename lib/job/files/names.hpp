// SPDX-License-Identifier: MIT
#pragma once

#include <set>
#include "job/files/aside.hpp"
#include "job/files/finder.hpp"

namespace pecos::job {

/// Makes each name that the job has changed lead where it did at the cut.
///
/// Every step is one atomic call, and leaves each file at a name that the finder tries.
class NameRollback {
public:
    NameRollback(Past& past, Finder& finder) : past_(past), finder_(finder) {}

    /// After a power cut, adds to the findings the names whose records may have been lost.
    void find_strays();
    /// Whether a file that is gone can be made again.
    [[nodiscard]] static bool can_remake(const OldFile& old);
    /// Makes those, as yet empty and under passing names. The log must be synced after it.
    void remake_missing(SyncList& to_sync);
    void apply(Aside& aside, SyncList& to_sync);

private:
    bool remake(const FileId& id, const std::map<FileId, Slot>& homes, SyncList& to_sync);
    [[nodiscard]] bool is_found(const FileId& id) const { return !finder_.spots_of(id).empty(); }
    /// Returns whether it is still to be filled.
    bool clear(const Slot& slot, const std::optional<FileId>& wanted, Aside& aside);
    /// False if a folder would end up inside itself, as it may until those above it are back.
    bool fill(const Slot& slot, const FileId& wanted);
    void dispose_of_parked(bool folders, Aside& aside);
    const FileDescriptor& to_change(const SharedFile& folder);

    Past& past_;
    Finder& finder_;
    std::set<SharedFile> changed_;
};

}  // namespace pecos::job
