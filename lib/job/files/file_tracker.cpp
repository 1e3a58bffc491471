// SPDX-License-Identifier: MIT
#include "job/files/file_tracker.hpp"

namespace pecos::job {
namespace {

/// With more old bytes than this, a cut comes as soon as the pacer can afford one.
constexpr std::uint64_t usual_old_bytes = 256 * MiB;

bool has_writers(const JobState& job) {
    return std::ranges::count(job.files, FileState::Use::written, &FileState::use) != 0;
}

}  // namespace

FileTracker::FileTracker(Tracer& tracer, UndoLog& log, pid_t init, bool has_user_namespace)
    : tracer_(tracer),
      log_(log),
      filters_of_init_(status_of(init).number("Seccomp_filters")),
      has_user_namespace_(has_user_namespace) {}

void FileTracker::take_over(const JobState& job, const Summary& summary,
                            const std::map<int, pid_t>& machine_ids) {
    inventory_.written.take_over(job.closed_files, summary.forgotten_files);
    inventory_.take_over(job);
    has_writers_ = has_writers(job);
    half_read_.note_cut(job, machine_ids, summary.undo.segment);
    watch_as_of_cut(tracer_, job, machine_ids, stash_);
}

void FileTracker::before_call(PendingCall& pending) {
    const pid_t tid = pending.thread.tid();
    if (!walker_ || walker_->first != tid)
        walker_.emplace(tid, pending.thread);
    opening_.erase(tid);
    prepare_for_call({tracer_, recorder_, inventory_, stash_, veil_, half_read_, opening_}, pending,
                     walker_->second);
}

void FileTracker::note_gap() {
    has_gap_ = true;
    half_read_ = {};
    inventory_.distrust();
}

void FileTracker::finish_cut(JobState& job, Summary& summary,
                             const std::map<int, pid_t>& machine_ids, Staging& staging,
                             SyncList& to_sync) {
    if (std::exchange(has_gap_, false))
        to_sync.add_everything();
    inventory_.finish_cut(job, staging, to_sync);
    recorder_.end_segment(to_sync);
    summary.undo = log_.begin_segment();
    summary.forgotten_files = inventory_.written.forgotten();
    watch_as_of_cut(tracer_, job, machine_ids, stash_);
    half_read_.note_cut(job, machine_ids, summary.undo.segment);
    opening_.clear();
    has_writers_ = has_writers(job);
}

void FileTracker::note_persisted(std::uint64_t segment) {
    persisted_ = segment;
    half_read_.release_before(segment);
}

FileTracker::Wish FileTracker::serve() {
    log_.set_beating(has_writers_ || log_.size() != 0);
    // A thread may be on its way back from a stat() that still counts our link.
    const bool holds = wants_filters(tracer_) || (persisted_ && veil_.is_drawn());
    try {
        if (holds) {
            tracer_.hold();
            add_filters(tracer_, filters_of_init_, has_user_namespace_);
        }
        if (const auto segment = std::exchange(persisted_, {})) {
            log_.release_before(*segment);
            stash_.release_before(*segment);
            veil_.review();
        }
    } catch (const std::exception&) {
        // A thread is slow to stop or has been killed. Meanwhile all is safe, and only slower.
    }
    if (holds)
        tracer_.release();
    if (stash_.is_crowding())
        return Wish::cut_while_held;
    if (veil_.wants_cut())
        return Wish::cut_now;
    return log_.size() + stash_.bytes() > usual_old_bytes ? Wish::cut_soon : Wish::none;
}

void FileTracker::sync_all(SyncList& to_sync) {
    recorder_.end_segment(to_sync);
    to_sync.add_everything();
    to_sync.sync();
}

}  // namespace pecos::job
