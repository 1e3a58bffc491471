// SPDX-License-Identifier: MIT
#pragma once

#include <set>
#include "job/files/undo_log.hpp"
#include "job/image/range_set.hpp"

namespace pecos::job {

/// All that the log says of one file or folder, as of the stored cut.
struct OldFile {
    /// Where it was first seen.
    std::optional<Slot> slot;
    std::uint32_t type = 0;
    /// It was made after the cut, and is in the log only because of a later cut or what is in it.
    bool is_new = false;
    std::optional<std::int64_t> modified_ns;
    std::optional<record::Size> size;
    std::optional<record::Attributes> attributes;
    std::optional<record::Recipe> recipe;

    struct Piece {
        Range range;
        /// Nothing for zeros.
        std::optional<UndoLog::Position> position;
    };
    /// By their starts. Together they are `saved`.
    std::map<std::uint64_t, Piece> pieces;
    RangeSet saved, changed;
};

/// The undo log's segments, merged so that the oldest record of each thing counts.
class Past {
public:
    /// Throws as UndoLog::replay() does.
    void read(UndoLog& log);
    /// As if it came next in the log.
    void add(Record&& record, UndoLog::Position end = {});

    /// The id under which the log knows a file, which differs if a rollback has made it again.
    [[nodiscard]] FileId original_of(const FileId& file) const;
    /// Null if the log says nothing of it, or it is new.
    [[nodiscard]] const OldFile* find(const FileId& file) const;
    /// For messages.
    [[nodiscard]] std::string path_of(const Slot& slot) const;

    std::map<FileId, OldFile> files;
    /// What each name that has changed is to lead to.
    std::map<Slot, std::optional<FileId>> names;
    /// Every name under which anything may be found.
    std::set<Slot> slots;
    /// Of the folders in which a power cut may have lost the records of new names.
    std::map<FileId, std::vector<std::uint64_t>> listings;
    /// Likewise of removals.
    std::vector<record::Roster> rosters;
    /// Likewise of the files of which it may have lost old blocks.
    std::map<FileId, record::Parity> parities;
    std::int64_t leased_at_ns = 0;
    bool has_rollback_begun = false;

private:
    void take(record::Segment& segment);
    void take(record::Place& place);
    void take(record::Name& name);
    void take(record::Time& time);
    void take(record::Size& size);
    void take(record::Bytes& bytes);
    void take(record::Changed& changed);
    void take(record::Attributes& attributes);
    void take(record::Recipe& recipe);
    void take(record::Listing& listing);
    void take(record::Roster& roster);
    void take(record::Parity& parity);
    void take(record::Lease& lease) { leased_at_ns = lease.wall_ns; }
    void take(record::Complete& complete);
    void take(record::StandIn& stand_in) { originals_[stand_in.made] = original_of(stand_in.file); }
    OldFile& file(const FileId& id) { return files[original_of(id)]; }
    [[nodiscard]] bool is_new(const FileId& id) const;

    std::map<FileId, FileId> originals_;
    /// Of the record in hand.
    UndoLog::Position end_;
    bool is_of_other_boot_ = false;
};

}  // namespace pecos::job
