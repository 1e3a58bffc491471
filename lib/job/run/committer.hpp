// SPDX-License-Identifier: MIT
#pragma once

#include <condition_variable>
#include <thread>

#include "job/capture/staging.hpp"
#include "job/files/durability.hpp"

namespace pecos::job {

/// Persists one cut at a time, while the job runs on. The image, the staged pages and the files to
/// sync are its own from start() to finish().
class Committer {
public:
    struct Cut {
        JobState state;
        /// Its epoch, lease and idleness are filled in here.
        Summary summary;
        /// To be stored even if nothing has changed.
        bool forced = false;
        /// Files have been changed, if only to end up as they were.
        bool has_touched_files = false;
    };
    struct Result {
        /// If so, the image is as it was, or else beyond use.
        std::optional<Error> error;
        Staging::Tally tally;
        std::uint64_t new_pages = 0, bytes_written = 0;
    };

    Committer(Image& image, Staging& staging, SyncList& to_sync);
    Committer(const Committer&) = delete;
    ~Committer();

    void start(Cut cut);
    [[nodiscard]] bool is_busy() const { return busy_; }
    /// Gives POLLIN when finish() will not wait.
    [[nodiscard]] int descriptor() const { return done_.get(); }
    /// Waits, and says whether the cut has been persisted. finish() must still follow.
    bool await();
    Result finish();

    /// Between cuts: stores a changed summary.
    void amend(const Summary& summary);
    /// Between cuts: forgets what has been staged.
    void discard();
    /// Why nothing more can be persisted, if that is so.
    [[nodiscard]] const std::optional<Error>& breakdown() const { return breakdown_; }

private:
    void work();
    Result persist(Cut& cut);
    void roll_back();

    Image& image_;
    Staging& staging_;
    SyncList& to_sync_;
    /// The stored state, without its countdowns.
    std::string essence_;
    std::int64_t last_change_ns_ = 0;
    std::optional<Error> breakdown_;

    bool busy_ = false;
    FileDescriptor done_;
    std::mutex mutex_;
    std::condition_variable wake_;
    std::optional<Cut> waiting_;
    std::optional<Result> result_;
    bool ending_ = false;
    /// Started late, since the job's init is forked from this process.
    std::thread thread_;
};

}  // namespace pecos::job
