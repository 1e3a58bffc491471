// SPDX-License-Identifier: MIT
#pragma once

#include <bitset>
#include <set>
#include <unordered_map>
#include <unordered_set>

#include "job/files/inventory.hpp"
#include "job/files/paths.hpp"
#include "job/files/stash.hpp"

namespace pecos::job {

/// Logs how a name or a file is, before the job first changes it after a cut.
///
/// What the job has made since the cut is new, and needs no record but that of its name: a rollback
/// takes it away whole. All else is old. Each call here may throw if it cannot do its part.
class Recorder {
public:
    Recorder(UndoLog& log, Stash& stash, Inventory& inventory)
        : log_(log), stash_(stash), inventory_(inventory) {}

    /// Told of each path that the job is about to fill.
    std::function<void(const std::string&)> on_new_path;

    /// One file or folder, since the cut.
    struct Node {
        Look look;
        bool is_new = false;
        /// Its records must outlast a power cut.
        bool is_durable = true;
        bool is_placed = false, has_time = false, has_attributes = false, is_to_sync = false;
        /// A name that it had at the cut may be gone.
        bool has_left = false;
        bool has_recipe = false;

        /// Of a file that is being written.
        std::optional<std::uint64_t> old_size = {};
        RangeSet saved = {}, changed = {};
        FileDescriptor reader = {};
        Range last_saved = {};
        /// How far the parity that the log has of it reaches, and the groups in which a block has
        /// changed since the sync of that number.
        std::uint64_t parity_reach = 0, groups_as_of = 0;
        std::bitset<record::Parity::groups> changed_groups = {};
        /// Its writable descriptors are all watched.
        bool is_watched = false;

        /// Of a folder.
        std::unordered_set<std::string> changed_names = {};
        bool is_listed = false, is_filesystem_to_sync = false;
        std::optional<std::unordered_map<std::string, FileId>> roster = {};
        bool has_lost_a_file = false;
        std::string path = {};
        /// How long the job has waited for its records to be durable.
        Nanoseconds waited{};
    };

    /// Null for what is not ours to take back, such as a pipe or a file in /proc. It fills in the
    /// folder and name, if `at` lacks them and they are needed.
    Node* node_at(Reached& at);
    /// Quicker, for a file that has been met since the cut. Its look may be stale.
    [[nodiscard]] const Node* recall(const Reached& at) const;
    [[nodiscard]] std::string path_at(Reached& at);

    /// Before the name comes to lead elsewhere. `for_old` says that it is to lead to something old.
    void before_naming(Reached& at, bool for_old);
    /// Before the file is renamed or linked.
    void before_moving(Reached& at, Node& node);
    /// Before before_naming(): whether the log knows enough for the file to lose that name before
    /// its records are durable.
    bool is_on_roster(Reached& at, const Node& node);
    /// After before_naming(): whether the file would be beyond reach without that name.
    [[nodiscard]] bool must_keep(const Node& node) const;
    void keep(Reached& at, Node& node, bool is_on_roster);
    void after_moving_a_folder(const std::string& path);

    void before_times(Reached& at, Node& node);
    void before_attributes(Reached& at, Node& node);
    /// Before a regular file can grow.
    void before_writing(Reached& at, Node& node, Inventory::Access access);
    void before_overwriting(Reached& at, Node& node, Range range);
    /// Whether a write from there on could meet bytes that are still as at the cut.
    [[nodiscard]] static bool has_old_bytes(const Node& node, std::uint64_t offset);
    /// Whether before_overwriting() has nothing left to do there.
    [[nodiscard]] static bool is_free_to_change(const Node& node, Range range);
    /// Even if its mode forbids that. Empty if it is another user's.
    FileDescriptor open_to_read(Reached& at);

    /// The job may go on after this.
    void commit();
    /// How long the job has waited for syncs that it would have been spared without the last cut.
    [[nodiscard]] Nanoseconds cost_of_last_cut() const { return cost_of_last_cut_; }
    /// At a cut. Adds what has changed to `to_sync`.
    void end_segment(SyncList& to_sync);

private:
    /// The names that the job has made in a folder that has been listed, and those it had then.
    using ExpectedNames = std::unordered_set<std::uint64_t>;

    bool is_in_stash(const std::string& folder);
    bool find_name(Reached& at);
    [[nodiscard]] bool is_last_made(const Look& file) const;
    Node* node_of_folder(Reached& at);
    Node& folder_at(Reached& at);
    void add(Node& node, const Record& record);
    void place(Reached& at, Node& node);
    void add_name(Reached& at, Node& folder, Node* file);
    void note_to_sync(Reached& at, Node& node);
    void list_if_busy(const FileDescriptor& folder, Node& node);
    void add_roster_if_busy(Reached& at, Node& folder);
    const FileDescriptor& reader_of(Reached& at, Node& node);
    Range widened(Node& node, Range range);
    /// Whether the log's parity lets these blocks change before their record is durable.
    bool take_cover(Node& node, Range range);
    void build_parity(Reached& at, Node& node);
    void save(Reached& at, Node& node, Range range);

    UndoLog& log_;
    Stash& stash_;
    Inventory& inventory_;
    std::map<FileId, Node> nodes_;
    std::unordered_map<std::uint64_t, const Node*> by_stamp_;
    std::string last_made_;
    std::size_t readers_ = 0;
    bool has_records_ = false;
    /// Those for whose records the next commit must sync.
    std::set<Node*> waiting_;
    std::int64_t leased_at_ns_ = 0;
    std::uint64_t syncs_ = 0;
    Nanoseconds last_sync_{}, cost_of_last_cut_{};
    Clock::time_point last_cut_;
    std::map<FileId, ExpectedNames> expected_;
    /// Measured as we go.
    double ns_per_saved_byte_ = 2, ns_per_listed_byte_ = 10, ns_per_rostered_byte_ = 50;
    std::uint64_t unsynced_bytes_ = 0;

    SyncList to_sync_;
    /// These do not exist yet when we hear of them.
    std::set<std::string> new_paths_;
};

}  // namespace pecos::job
