// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/finder.hpp"
#include "job/files/old_contents.hpp"

namespace pecos::job {

/// A file that the cut or the log knows, and what is to become of it.
struct Subject {
    std::string path;
    /// As the log knows it.
    FileId id;
    /// Null for one that only the log knows.
    const FileState* state = nullptr;
    bool is_open = false;
    ObjectId copy = 0;
    const OldFile* old = nullptr;
    /// Nothing if it is gone.
    std::optional<Spot> spot = {};
    /// Another file is at its path.
    bool is_replaced = false;

    /// Nothing if its contents are to stay as they are.
    std::optional<OldContents::Source> source = {};
    RangeSet differences = {};
    std::optional<std::int64_t> modified_ns = {};

    /// Whether the job may have written to it since the cut, with or without a record.
    [[nodiscard]] bool is_written() const {
        return is_open && state->use == FileState::Use::written;
    }
    [[nodiscard]] bool is_log() const;
};

/// Decides whether a file can be taken back to the cut, or someone else has been at it.
class Judge {
public:
    Judge(const Image& image, const UndoLog& log, const Past& past, Finder& finder);

    struct Objection {
        /// As in "the file ...".
        std::string what;
        /// It can be taken back all the same.
        bool is_only_time = false;
    };
    /// Changes no file. It fills in what a rollback is to do, if there can be one.
    std::optional<Objection> examine(Subject& file);
    /// Empty if it cannot be read.
    FileDescriptor open_to_read(const Subject& file);

private:
    std::optional<Objection> examine_changed(Subject& file, std::uint64_t size,
                                             const Digest* digest);
    std::optional<Objection> examine_unchanged(Subject& file);
    [[nodiscard]] bool looks_as_at_cut(const Subject& file) const;
    [[nodiscard]] bool was_written_while_down(const Subject& file) const;

    const Image& image_;
    const UndoLog& log_;
    const Past& past_;
    Finder& finder_;
    std::int64_t cut_ns_;
};

}  // namespace pecos::job
