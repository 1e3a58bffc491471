// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/crew.hpp"
#include "job/image/image.hpp"
#include "job/trace/tracee.hpp"
#include "region/address_range.hpp"

namespace pecos::job {

struct PageRun {
    /// In a process.
    std::uint64_t address = 0;
    /// In the object.
    Range range;
    bool zeros_by_default = true;
};

/// Holds a cut's pages from the pause until they are written, so that the job need not wait for
/// that. What does not fit goes to the image at once, while the job does wait.
class Staging {
public:
    static constexpr std::uint64_t capacity = std::uint64_t{64} << 20;

    explicit Staging(Image& image);

    [[nodiscard]] ObjectId new_object() { return next_object_++; }
    /// new_object() will not give that one.
    void reserve_object(ObjectId object) { next_object_ = std::max(next_object_, object + 1); }
    [[nodiscard]] Crew& crew() { return crew_; }

    /// First of all in a cut: every other object goes.
    void keep_only(std::set<ObjectId> live) { live_ = std::move(live); }
    void drop(ObjectId object, Range range) { drops_.emplace_back(object, range); }
    /// `blanks` are stored as zeros: they change all the time, and a restore sets them anew.
    void copy(ObjectId object, const Tracee& from, std::span<const PageRun> runs,
              std::span<const Range> blanks = {});
    /// Beyond its end the file counts as zeros.
    void copy(ObjectId object, const FileDescriptor& from, Range range);

    /// Gives the image what is held.
    void flush();
    /// Forgets a cut that has failed. True if the image has been given a part of it.
    bool discard();

    struct Tally {
        std::uint64_t pages = 0;
        /// Those that the image already had just as they are, in rising order.
        std::map<ObjectId, std::vector<std::uint64_t>> unchanged;
    };
    /// Of the cut that has just been flushed.
    Tally end_cut();

private:
    /// How many pages fit, after a flush if none does.
    std::uint64_t make_room();
    std::byte* add_pages(ObjectId object, Range range, bool zeros_by_default);

    Image& image_;
    Crew crew_;
    ObjectId next_object_;
    region::AddressRange buffer_;
    std::optional<std::set<ObjectId>> live_;
    std::vector<std::pair<ObjectId, Range>> drops_;
    std::vector<ImagePage> pages_;
    Tally tally_;
    bool has_flushed_ = false;
    /// Bytes of the buffer that are in memory, and that recent cuts have needed.
    std::uint64_t resident_ = 0, usual_ = 0;
};

}  // namespace pecos::job
