// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/job_files.hpp"
#include "job/capture/write_tracker.hpp"
#include "job/trace/stub.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// The mappings and private pages of one process, from a fork or exec to the next exec.
class AddressSpace {
public:
    /// `restored` says that the image has the pages as they are now.
    AddressSpace(ObjectId object, bool restored) : object_(object), is_in_image_(restored) {}

    [[nodiscard]] ObjectId object() const { return object_; }

    /// As of this cut, without the stub.
    [[nodiscard]] const std::vector<MapsLine>& mappings() const { return mappings_; }

    /// In each cut these come in this order, with `task` any held thread of the process.
    Stub read_mappings(Waiter& waiter, Task& task);
    void describe(Waiter& waiter, Task& task, const Stub& stub, Lineage& lineage, JobFiles& files,
                  ProcessState& process);
    void prepare_tracking(Waiter& waiter, Task& task, const Stub& stub, Tracking tracking);
    /// Returns how many faults the tracking has cost since the last cut.
    std::uint64_t stage(const Tracee& thread, std::vector<Range> blanks,
                        std::span<const std::uint64_t> unchanged, Staging& staging);

    /// After a cut, with the process still held: the first address at which the image is wrong.
    [[nodiscard]] std::optional<std::uint64_t> compare(const Tracee& thread, const Image& image,
                                                       Crew& crew);

    /// Between cuts. As in WriteTracker.
    void note_placed(const Tracee& thread, Range range) {
        if (tracker_)
            tracker_->note_placed(thread, range);
    }
    /// The image has lost what was staged.
    void forget();

private:
    void read_marks(const Tracee& thread, const Lineage& lineage);
    void read_guards(const Tracee& thread, Lineage& lineage);

    ObjectId object_;
    bool is_in_image_;
    std::vector<MapsLine> mappings_;
    std::vector<Area> areas_;
    /// Read once: only an exec changes it.
    std::string auxiliary_vector_;
    /// Of those mappings that have any or are shared and read-only, as of so many calls that mark
    /// them.
    std::vector<std::pair<Range, std::uint32_t>> marks_;
    std::uint64_t markings_ = 0;
    std::unique_ptr<WriteTracker> tracker_;
    /// For compare(). It is kept since it learns where a vast mapping has pages.
    std::unique_ptr<WriteTracker> census_;
    std::vector<Range> last_blanks_, guards_;
};

}  // namespace pecos::job
