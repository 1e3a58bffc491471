// SPDX-License-Identifier: MIT
// How a job's processes have System V segments attached.
#pragma once

#include "job/kinds/system_v/ledger.hpp"

namespace pecos::job {

/// Of the mappings that each shmat() has left, by where it put the segment's start.
struct Attached {
    std::uint32_t memory_file;
    std::uint64_t base;
    RangeSet kept = {};
    bool is_writable = false;
};

/// Refuses what attach_segments() could not make again. `sizes` are by memory file.
std::vector<Attached> attachments_of(const ProcessState& process,
                                     const std::map<std::uint32_t, std::uint64_t>& sizes);
/// Into an empty address space.
void attach_segments(Puppet& main, const ProcessState& process, std::span<const IpcObject> objects,
                     const IpcLedger& ledger);

/// A mapping of a segment in this process, for one that the job does not have whole.
MappedView view_of(const Attachment& attachment, int id, std::uint64_t size);

}  // namespace pecos::job
