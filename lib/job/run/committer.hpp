// SPDX-License-Identifier: MIT
#pragma once

#include <condition_variable>
#include <thread>

#include "job/capture/file_ledger.hpp"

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
    };
    struct Result {
        /// If so, the image is as it was, or else beyond use.
        std::optional<Error> error;
        /// Those of the cut, if it was stored.
        std::optional<std::vector<FileState>> files;
        Staging::Tally tally;
        std::uint64_t new_pages = 0, bytes_written = 0;
    };

    Committer(Image& image, Staging& staging, FilesToSync& to_sync);
    Committer(const Committer&) = delete;
    ~Committer();

    void start(Cut cut);
    [[nodiscard]] bool is_busy() const { return busy_; }
    /// Gives POLLIN when finish() will not wait.
    [[nodiscard]] int descriptor() const { return done_.get(); }
    Result finish();

    /// Between cuts: stores a changed summary, and more of the journal.
    void amend(const Summary& summary, const std::string& journal_entries = {});
    /// Between cuts: forgets what has been staged.
    void discard();
    /// Why nothing more can be persisted, if that is so.
    [[nodiscard]] const std::optional<Error>& breakdown() const { return breakdown_; }

    /// Throws if anything that the job wrote may be lost.
    static void sync(FilesToSync& files);

private:
    void work();
    Result persist(Cut& cut);
    void roll_back();

    Image& image_;
    Staging& staging_;
    FilesToSync& to_sync_;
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
