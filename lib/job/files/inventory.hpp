// SPDX-License-Identifier: MIT
#pragma once

#include <set>
#include "job/files/digest.hpp"
#include "job/files/durability.hpp"
#include "job/files/mirror.hpp"
#include "job/files/parity.hpp"
#include "job/files/written_files.hpp"

namespace pecos::job {

/// How /proc names a file. Device numbers are no part of it: on btrfs and overlayfs, maps and stat
/// give different ones.
struct FileKey {
    ino_t inode = 0;
    std::string path;

    auto operator<=>(const FileKey&) const = default;
};

/// The regular files that the job has open, has mapped or has written, as they are at each cut.
///
/// That gives a resume the length to trim an output to, with no stop for each write, and a digest
/// by which to tell that no one else has changed a file.
class Inventory {
public:
    enum class Access {
        read,
        mapped,
        appended,
        /// Open only for writing.
        written,
        updated,
    };

    static constexpr std::uint64_t largest_output_copy = 16 * MiB;

    WrittenFiles written;

    /// Those of the cut that has just been restored.
    void take_over(const JobState& job);
    /// As FileState::is_output. The image keeps its bytes while it is small.
    void add_output(ino_t inode) { new_outputs_.insert(inode); }

    /// Its size at the last cut, if it was open for writing then.
    [[nodiscard]] std::optional<std::uint64_t> size_at_cut(const FileId& file) const;
    /// What the job could then change through mappings.
    [[nodiscard]] RangeSet stored_to(const FileId& file) const;
    /// Before the job's first change to any other. `reader` is empty if it cannot be read.
    Digest before_writing(const Look& file, const FileDescriptor& reader, Access access);
    void before_overwriting(const FileId& file, const FileDescriptor& reader, Range range);
    /// It is begun if need be, and `changed` is what the job has overwritten since the cut.
    RunningParity& parity_of(const FileId& file, const RangeSet& changed);
    void before_times(const FileId& file);
    /// Until the next cut. If the job has only a mapping of it by then, and it has no name, an
    /// ordinary user could reach no more of it than is mapped.
    void hold(const FileDescriptor& file);
    /// The job is about to map it so that it could store to it.
    void note_mapped(ino_t inode) { mapped_.insert(inode); }
    [[nodiscard]] bool was_mapped(ino_t inode) const { return mapped_.contains(inode); }
    [[nodiscard]] bool was_open(const FileId& file) const { return open_.contains(file); }
    /// The job has changed files in ways that we did not see.
    void distrust() { is_distrusted_ = true; }

    void begin_cut();
    /// Returns its index in the cut's files. `open` is called if the file was not in use before.
    std::uint32_t use(const FileKey& key, Access access,
                      const std::function<FileDescriptor()>& open);
    void add_writable_mapping(const FileKey& key, Range range) {
        uses_.at(key).stored_to.add(range);
    }
    /// Null unless it was in use at the last cut, is in this one, or has been held since. `device`
    /// is as stat() or /proc/PID/maps has it.
    [[nodiscard]] SharedFile find(ino_t inode, dev_t device) const;
    [[nodiscard]] bool is_in_use(const FileKey& key) const { return uses_.contains(key); }
    /// Fills in the job's files, open and closed. Its memory files must be there already.
    void finish_cut(JobState& job, Staging& staging, SyncList& to_sync);
    void stage(Staging& staging);
    /// The image has lost what was staged.
    void forget_staged();

private:
    /// One of a file's names.
    struct Use {
        SharedFile file;
        /// In this cut.
        std::optional<std::uint32_t> index = {};
        Access access = {};
        RangeSet stored_to = {};
    };
    struct Known {
        /// As of the last look.
        FileState state;
        std::optional<RunningDigest> digest;
        std::optional<RunningParity> parity;
        /// Only we know why it has changed since then.
        bool is_changed_by_job = false;
        bool is_too_fresh = false, is_overwritten = false;
        /// It is open for writing, as of the last cut.
        bool is_being_written = false;
        SharedFile file;
        std::optional<Mirror> mirror;
    };

    /// True if it may have changed since the last look.
    bool refresh(Known& known, const Look& look, const FileDescriptor& reader, Access access,
                 const RangeSet& stored_to);
    void keep_closed_outputs();
    void describe_open(Known& known, const Look& look, const Use& all, Staging& staging,
                       SyncList& to_sync);
    FileState describe_closed(const std::string& path, const Look& look);

    std::map<FileKey, Use> uses_;
    std::uint32_t used_ = 0;
    std::deque<SharedFile> held_;
    /// Also those that may come into use again, such as a compiler.
    std::map<FileId, Known> known_;
    std::set<FileId> open_;
    std::set<ino_t> new_outputs_, mapped_;
    std::set<FileKey> outputs_;
    bool is_distrusted_ = false;
};

/// Without moving its access time, where we may. Empty, with errno set, if it cannot be read.
FileDescriptor try_open_to_read(const FileDescriptor& place);

}  // namespace pecos::job
