// SPDX-License-Identifier: MIT
#pragma once

#include <set>

#include "job/files/identity.hpp"
#include "job/files/undo_log.hpp"

namespace pecos::job {

/// Keeps the files that the job removes, by a link of our own, until a later cut is persisted. So
/// none is copied, and each comes back as the very same file.
///
/// A link must be on its file's mount. That is beside the log if it can be, and otherwise in a
/// hidden folder as high up as we may write.
class Stash {
public:
    /// The name of the folder there.
    static constexpr const char* beside_log = "kept-files";

    explicit Stash(UndoLog& log) : log_(log) {}

    /// Durably if it `must_sync`. Returns false if it should be copied instead, which
    /// is never by choice unless `may_copy`: a copy has another inode number.
    bool keep(const std::string& path, const Look& file, bool must_sync, bool may_copy);
    /// Moves an empty folder here, since none can be linked. Returns false if it has stayed.
    bool take_folder(const std::string& path, const Look& folder);
    /// The job's call has failed.
    void drop(const FileId& file);
    void release_before(std::uint64_t segment);

    struct Kept {
        std::string link;
        dev_t device;
        std::uint64_t segment, bytes;
    };
    [[nodiscard]] const std::map<FileId, Kept>& kept() const { return kept_; }
    [[nodiscard]] std::uint64_t bytes() const { return bytes_; }

    /// Whether, since the last such answer, a file has been kept whose room the job may need.
    bool is_crowding() { return std::exchange(is_crowding_, false); }

    /// Those that the log in `log_folder` has used, and that are there and ours.
    static std::vector<FileDescriptor> folders_of(const std::string& log_folder);
    static void remove_all_of(const std::string& log_folder);

private:
    /// Empty if there is no place that the job would not come across.
    std::string hidden_folder_for(const std::string& path, const Look& file, bool may_copy);
    /// Where the file is to be kept, or nothing.
    std::string place_for(const std::string& path, const Look& file, bool may_copy);
    void make(const std::string& folder);

    UndoLog& log_;
    std::map<FileId, Kept> kept_;
    std::uint64_t bytes_ = 0;
    bool is_crowding_ = false;
    std::set<std::string> listed_, made_;
};

/// A name for a file that pecos has to put somewhere for a while.
std::string passing_name(std::uint64_t hash);
bool is_passing_name(std::string_view name);

}  // namespace pecos::job
