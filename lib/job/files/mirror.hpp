// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/staging.hpp"
#include "job/image/range_set.hpp"

namespace pecos::job {

/// Parts of a file that the image holds as of each cut, because nothing can be heard of before they
/// change: what the job has mapped for writing, and an output that a shell's > may empty.
class Mirror {
public:
    explicit Mirror(ObjectId object) : object_(object) {}

    [[nodiscard]] ObjectId object() const { return object_; }
    void note_change(Range range) { suspect_.add(pages_around(range)); }
    /// Brings `wanted` up to date, and drops the rest.
    void stage(const FileDescriptor& file, std::uint64_t size, const RangeSet& wanted,
               Staging& staging);
    /// The image has lost what was staged.
    void forget() { *this = Mirror(object_); }

private:
    void drop(Range range, Staging& staging);

    ObjectId object_;
    /// What the image has, and the hashes of those of its pages that are not zeros.
    RangeSet held_;
    std::map<std::uint64_t, std::uint64_t> hashes_;
    RangeSet suspect_;
};

}  // namespace pecos::job
