// SPDX-License-Identifier: MIT
#pragma once

#include <map>

#include "job/files/identity.hpp"
#include "job/image/job_state.hpp"

namespace pecos::job {

/// Thrown for a call that can be undone only if a cut comes before it.
struct CutFirst {};

/// The folders that the job was half way through reading at a cut.
///
/// A name that a rollback puts back may land anywhere in its folder's order, and so behind the
/// reader, who would miss it. That does no harm if the reader had it before the cut. So once it has
/// read on, no old name there may go until there has been another cut.
class HalfReadFolders {
public:
    /// With the job held. `machine_ids` is by the job's own ids.
    void note_cut(const JobState& job, const std::map<int, pid_t>& machine_ids,
                  std::uint64_t segment);
    void release_before(std::uint64_t segment);

    /// Before an old name leaves that folder. May throw CutFirst.
    void before_taking_from(const FileDescriptor& folder) const;

private:
    struct Reader {
        std::uint64_t segment;
        FileId folder;
        /// Its fdinfo in /proc.
        std::string info;
        std::uint64_t position;
    };

    std::vector<Reader> readers_;
};

}  // namespace pecos::job
