// SPDX-License-Identifier: MIT
#pragma once

#include <condition_variable>
#include <functional>
#include <thread>

#include "job/files/records.hpp"
#include "job/image/job_state.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// The records since the persisted cut, in a folder of the job's own; docs/format.md has the
/// layout.
///
/// Each cut begins a segment. Two files take turns, so that the job need not wait while a cut is
/// persisted, and so that a sync seldom has to allocate blocks.
class UndoLog {
public:
    /// Where some bytes are in the log.
    struct Position {
        int file = 0;
        std::uint64_t offset = 0;
    };

    /// `stored` is from the image. If that has no log yet, one is made in `usual_folder` when there
    /// is something to record; the image must then learn of it in `announce`.
    UndoLog(const UndoState& stored, std::string usual_folder,
            std::function<void(const UndoState&)> announce);
    UndoLog(const UndoLog&) = delete;
    ~UndoLog();

    /// Before all else. Gives the records of the stored cut, oldest first, each with the position
    /// of its end. Throws if any is missing or damaged.
    void replay(const std::function<void(Record&&, Position end)>& visit);
    void read(Position position, std::span<std::byte> bytes) const;
    /// Starts afresh, as if the image had no log.
    void abandon();

    /// So that it cannot be replayed, until a later cut is persisted. It needs no room.
    void spoil();

    /// The last time at which the job is known to have run and been writing to a file.
    [[nodiscard]] std::int64_t last_alive_ns() const { return pulse_.alive_ns; }
    /// While it is on, that time is renewed every half second.
    void set_beating(bool on);

    void add(const Record& record);
    /// What has been added then outlives this process; after sync(), a power cut too.
    void write();
    void sync();
    /// Throws ErrorKind::no_space unless the log can grow by that much and leave the job some room.
    void require_room(std::uint64_t bytes);

    /// For a cut that is being taken. Returns what its summary must have.
    UndoState begin_segment();
    /// The cut that began that segment has been persisted.
    void release_before(std::uint64_t segment);

    /// It is made if need be.
    const std::string& folder();
    [[nodiscard]] bool exists() const { return static_cast<bool>(pulse_file_); }
    [[nodiscard]] const UndoState& state() const { return state_; }
    /// Whether the cut that began this segment has been persisted.
    [[nodiscard]] bool is_at_persisted_cut() const { return oldest_ == state_.segment; }
    /// Of the last record that was written.
    [[nodiscard]] Position end() const { return {current_, files_[current_].end}; }
    /// Of the records that have not been released.
    [[nodiscard]] std::uint64_t size() const { return files_[0].end + files_[1].end; }

private:
    struct File {
        FileDescriptor descriptor;
        std::uint64_t first_segment = 0, last_segment = 0;
        std::uint64_t end = 0, allocated = 0;
        /// Each record's hash is the seed of the next, so stale ones beyond the end never count.
        std::uint64_t last_hash = 0;
    };
    /// Tells damage from a tail that a power cut has torn. It lags, and is never synced for that.
    struct Pulse {
        std::array<char, 8> magic{'P', 'E', 'C', 'O', 'S', 'U', 'L', '\n'};
        std::uint64_t token = 0;
        std::int64_t alive_ns = 0;
        std::uint64_t spoiled_segment = 0;
        struct Durable {
            std::uint64_t segment = 0, end = 0;
        };
        std::array<Durable, 2> durable{};
    };

    friend bool holds_undo_log(const std::string& folder, std::uint64_t token);

    void create();
    void open_files(int flags);
    [[nodiscard]] std::optional<std::string> read_record(File& file) const;
    void show_life() const;
    void beat();

    UndoState state_;
    std::string usual_folder_, folder_;
    std::function<void(const UndoState&)> announce_;
    std::uint64_t oldest_;
    std::array<File, 2> files_;
    int current_ = 0;
    std::vector<std::string> added_;
    bool is_synced_ = true;
    std::uint64_t known_room_ = 0;

    FileDescriptor pulse_file_;
    Pulse pulse_;
    std::mutex mutex_;
    std::condition_variable wake_;
    bool is_beating_ = false, is_ending_ = false;
    std::thread heart_;
};

bool holds_undo_log(const std::string& folder, std::uint64_t token);
/// Removes a job's log, and the files that it kept.
void remove_undo_folder(const std::string& folder);

}  // namespace pecos::job
