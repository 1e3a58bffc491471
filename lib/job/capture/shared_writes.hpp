// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/identity.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// A mapping of a file whose bytes go into the image, during a cut.
struct MappedView {
    Tracee thread;
    MapsLine line;
    /// The addresses in it that may hold anything.
    std::function<std::vector<Range>()> parts;
    /// As WriteTracker::collect_shared(). Empty for a mapping of our own.
    std::function<std::optional<std::vector<Range>>()> written = {};
};

/// Finds the pages of one piece of shared memory that have been written since the last cut.
///
/// Each process's page tables tell what it has stored. That is all only if the same mappings have
/// been there throughout, no descriptor has been written, and no other program has the file.
class SharedWrites {
public:
    /// Something may have changed it unseen.
    void doubt() { is_in_doubt_ = true; }
    /// During a cut, for each open file by which it can be written: write() moves that.
    void add_offset(std::uint64_t offset) { offsets_.push_back(offset); }
    void begin_cut() { offsets_.clear(); }

    /// Offsets in the file, or nothing if all of it must be taken. `file` may be null.
    std::optional<RangeSet> collect(const MemoryFile& state, const SharedFile& file,
                                    std::span<const MappedView> views, Tracer& tracer);

private:
    bool is_jobs_alone(const MemoryFile& state, const SharedFile& file, ino_t inode,
                       Tracer& tracer);

    bool is_in_doubt_ = true;
    std::vector<std::uint64_t> offsets_;
    /// Of mappings, descriptors and size, at the last cut.
    std::vector<std::uint64_t> layout_;
    /// Tells of each open() and write() by name.
    FileDescriptor watcher_;
    /// Since it was last opened.
    int calm_cuts_ = 0;
    /// So many cuts will yet take all of it.
    int cuts_to_skip_ = 0;
};

}  // namespace pecos::job
