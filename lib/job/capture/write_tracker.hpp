// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "job/capture/staging.hpp"
#include "job/image/range_set.hpp"

namespace pecos::job {

/// A private mapping.
struct Area {
    Range range;
    bool anonymous = false;
    /// brk() will extend it.
    bool ends_heap = false;
    /// mremap() has put pages there that may look as if they had not been written.
    bool was_moved = false;
};

struct PageChanges {
    /// In rising order.
    std::vector<PageRun> written;
    /// Where the process has no page of its own, whether or not it had one.
    std::vector<Range> absent;
    /// How many of the written pages cost the job a fault to find.
    std::uint64_t faults = 0;

    void add_written(const Area& area, Range range);
    void add_absent(Range range);
    /// Guard pages look as if they had been swapped out.
    void leave_out(const std::vector<Range>& guards);
};

/// Finds the private pages that one address space has changed. The first time, that is all of them.
class WriteTracker {
public:
    WriteTracker() = default;
    WriteTracker(const WriteTracker&) = delete;
    virtual ~WriteTracker() = default;

    /// While the process is held. `unchanged` are those of the last call that had not changed.
    virtual PageChanges collect(const Tracee& thread, std::span<const Area> areas,
                                std::span<const std::uint64_t> unchanged, Crew& crew) = 0;
    /// What may have been written through a shared mapping since the last such call. Nothing if
    /// that is not known, as at the first.
    virtual std::optional<std::vector<Range>> collect_shared(Range /*mapping*/) {
        return std::nullopt;
    }
    /// The thread has just mapped private, anonymous memory there, and waits.
    virtual void note_placed(const Tracee& /*thread*/, Range /*range*/) {}
};

enum class Tracking { userfaultfd, soft_dirty, compare };

/// The best that this kernel has, unless PECOS_TRACKING asks for "compare".
Tracking available_tracking();

/// `faults` is a userfaultfd that the process has made.
std::unique_ptr<WriteTracker> track_by_scanning(const Tracee& thread, FileDescriptor faults);
/// Without soft-dirty bits, every page counts as written.
std::unique_ptr<WriteTracker> track_by_pagemap(bool soft_dirty);

/// All that are not a file's, whether or not they have been written.
RangeSet own_pages_of(const Tracee& thread, Range mapping);

}  // namespace pecos::job
