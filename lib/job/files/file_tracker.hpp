// SPDX-License-Identifier: MIT
// A job's files belong to its epoch, as its memory does.
//
// Before the job first changes a name, an attribute or a block after a cut, how it was goes into an
// undo log, durably (Recorder). A removed file is kept by a link (Stash). Two kinds of change come
// with no word: appending, for which the cut has the length, and stores through a mapping, for
// which it has the bytes (Inventory). A resume merges all that into one picture (Past) and makes
// the files match it (Rollback), which it can do any number of times. Digests only tell whether
// someone else has been at a file.
#pragma once

#include "job/files/changes.hpp"

namespace pecos::job {

/// The running job's side of that.
class FileTracker {
public:
    FileTracker(Tracer& tracer, UndoLog& log, pid_t init, bool has_user_namespace);

    [[nodiscard]] Inventory& inventory() { return inventory_; }
    [[nodiscard]] Recorder& recorder() { return recorder_; }
    /// How many of the file's links are ours.
    [[nodiscard]] nlink_t own_links_to(const FileDescriptor& file) const {
        return stash_.kept().count(look_at(file).id);
    }
    /// For a job that has just been restored, with these ids on the machine.
    void take_over(const JobState& job, const Summary& summary,
                   const std::map<int, pid_t>& machine_ids);

    /// As in Tracer::Hooks. Throws as prepare_for_call() does.
    void before_call(PendingCall& pending);
    void after_call(const Tracee& thread) { veil_.after_call(thread); }
    /// Files may have changed in ways that nothing here has seen.
    void note_gap();

    /// Ends a segment. The inventory must have been told of all that `job` uses.
    void finish_cut(JobState& job, Summary& summary, const std::map<int, pid_t>& machine_ids,
                    Staging& staging, SyncList& to_sync);
    /// Whether a cut would let go of records or files, even if it finds nothing changed.
    [[nodiscard]] bool has_old_state() const { return log_.size() != 0 || !stash_.kept().empty(); }
    void note_persisted(std::uint64_t segment);

    enum class Wish { none, cut_soon, cut_now, cut_while_held };
    /// Between cuts. It may hold the job for a moment.
    Wish serve();
    /// For a job that has ended.
    void sync_all(SyncList& to_sync);

private:
    Tracer& tracer_;
    UndoLog& log_;
    std::uint64_t filters_of_init_;
    bool has_user_namespace_;
    Inventory inventory_;
    Stash stash_{log_};
    Recorder recorder_{log_, stash_, inventory_};
    Veil veil_{tracer_, stash_};
    HalfReadFolders half_read_;
    std::map<pid_t, std::string> opening_;
    /// Of the last thread that was reported, which is usually the next too.
    std::optional<std::pair<pid_t, PathWalker>> walker_;
    std::optional<std::uint64_t> persisted_;
    bool has_gap_ = false, has_writers_ = false;
};

}  // namespace pecos::job
