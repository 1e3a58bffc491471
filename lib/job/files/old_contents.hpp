// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/digest.hpp"
#include "job/files/past.hpp"
#include "job/image/image.hpp"

namespace pecos::job {

/// A regular file as a rollback would leave it: what it holds now, under what the log and the image
/// have of it.
class OldContents {
public:
    struct Source {
        const UndoLog& log;
        const Image& image;
        std::uint64_t size = 0;
        /// Null if the log has nothing.
        const OldFile* old = nullptr;
        RangeSet from_log = {}, from_image = {};
        ObjectId copy = 0;
    };

    /// `now` is empty for a file that is gone or cannot be read.
    OldContents(const Source& source, const FileDescriptor& now);

    [[nodiscard]] bool matches(const Digest& digest, const RangeSet& left_out) const;
    /// For an image of format 1.
    [[nodiscard]] bool matches_checksums(const FileFacts& facts) const;
    /// `range` starts at a page.
    void for_each_block(Range range, const VisitBlock& visit, bool with_holes = false) const;
    /// The pages that must be written.
    [[nodiscard]] RangeSet differences() const;
    void write(const RangeSet& ranges, const FileDescriptor& to) const;

private:
    [[nodiscard]] std::vector<std::byte> read(Range range) const;

    const Source& source_;
    const FileDescriptor& now_;
    /// All else is zeros, now and then.
    RangeSet data_;
};

}  // namespace pecos::job
