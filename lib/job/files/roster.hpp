// SPDX-License-Identifier: MIT
// A job that empties a folder would wait for a sync at each name. So the log is given all that is
// in the folder at once. If a power cut then loses the record of a removal, the file in the stash
// shows that there was one.
#pragma once

#include <unordered_set>

#include "job/files/finder.hpp"

namespace pecos::job {

/// Of the files whose names are not among the `changed`.
record::Roster take_roster(const FileDescriptor& folder, const Look& look,
                           const std::unordered_set<std::string>& changed);

/// After a power cut, adds the records that may have been lost to the past and to the findings.
/// Returns the paths of the files that may have been lost along with them.
std::vector<std::string> find_unrecorded_removals(Past& past, Finder& finder, UndoLog& log);

}  // namespace pecos::job
