// SPDX-License-Identifier: MIT
// Scattered writes to a large file, as a database makes them, would each wait for a sync of the
// log. So the file's blocks are dealt into groups, and the log is given each group's parity, as in
// RAID 5. One block of each group may then change before its old bytes are durable: if a power cut
// loses those, they follow from the parity, and the group's sum of hashes tells which block it was.
#pragma once

#include "job/files/old_contents.hpp"

namespace pecos::job {

/// The parity of a file's first blocks, kept current as RunningDigest is.
class RunningParity {
public:
    /// `loose` may have changed since the last cut.
    explicit RunningParity(RangeSet loose);

    /// Takes in that many more bytes, unless the file ends first.
    void extend(const FileDescriptor& file, std::uint64_t size, std::uint64_t bytes);
    void loosen(const FileDescriptor& file, Range range);
    void settle(const FileDescriptor& file, std::uint64_t size, const RangeSet& left_out);

    [[nodiscard]] std::uint64_t reach() const { return now_.reach; }
    /// Of the blocks that are still as at the last cut.
    [[nodiscard]] record::Parity record_for(const FileId& file) const;

private:
    void toggle(const FileDescriptor& file, const std::vector<Range>& ranges, bool adds);

    record::Parity now_;
    RangeSet loose_;
};

std::size_t parity_group_of(std::uint64_t offset);

/// The blocks in which `contents` differs from what the parity was made of, as they were then.
/// Nothing if that cannot be told, because more has changed than the job could have.
std::optional<std::vector<record::Bytes>> blocks_lost_from(const OldContents& contents,
                                                           const record::Parity& parity);

}  // namespace pecos::job
