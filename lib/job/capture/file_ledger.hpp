// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "job/capture/staging.hpp"

namespace pecos::job {

using SharedFile = std::shared_ptr<const FileDescriptor>;

/// Device numbers are no part of it: on btrfs and overlayfs, maps and stat give different ones.
struct FileKey {
    ino_t inode = 0;
    std::string path;

    bool operator<(const FileKey& other) const {
        return std::tie(inode, path) < std::tie(other.inode, other.path);
    }
};

/// What must be durable before a cut counts as persisted.
struct FilesToSync {
    std::vector<SharedFile> open;
    /// Any of these may have gone since. Their folders count too.
    std::set<std::string> paths;
    /// A folder has been renamed, so the paths may not lead to all that was written.
    bool whole_filesystems = false;
};

/// The regular files that the job has open or mapped, with a fingerprint of each as of the cut.
class FileLedger {
public:
    enum class Access {
        read,
        mapped,
        appended,
        /// Written at its end, for all that can be seen.
        extended,
        written_anywhere,
        /// Through a shared mapping, which does not even move its times.
        written_in_memory,
    };

    /// Files whose fingerprints a restore has just verified.
    void remember(const std::vector<FileState>& files);
    /// As FileState::is_output. The image keeps its bytes while it is small.
    void add_output(ino_t inode) { new_outputs_.insert(inode); }

    /// The next cut checksums anew each file of up to that size that is taken only to have grown.
    void verify_next(std::uint64_t largest);

    void begin_cut();
    /// Returns its index in the cut's files. `open` is called if the file is new to the ledger.
    std::uint32_t use(const FileKey& key, Access access,
                      const std::function<FileDescriptor()>& open);
    /// Null unless it was in use at the last cut or is in this one.
    [[nodiscard]] SharedFile find(const FileKey& key) const;

    /// `reopened` are those that the job has opened since the last cut to write in place.
    std::vector<FileState> finish_cut(const std::set<std::string>& reopened, Staging& staging,
                                      FilesToSync& to_sync);
    void stage_copies(Staging& staging);
    /// The image has lost what was staged.
    void forget_copies();

private:
    struct Entry {
        SharedFile file;
        FileState state = {};
        bool has_print = false;
        bool too_fresh = false;
        /// A look at old blocks has shown that it is not only extended.
        bool changes_in_place = false;
        std::size_t next_spot_check = 0;
        std::uint64_t copied_size = 0;
        /// In this cut.
        std::optional<std::uint32_t> index = {};
        Access access = {};
    };

    void keep_closed_outputs();
    /// True if it may have changed.
    static bool refresh(Entry& entry, bool reopened);
    static bool passes_spot_check(Entry& entry);

    std::map<FileKey, Entry> entries_;
    std::uint32_t used_ = 0;
    /// Of files that may come into use again, such as a compiler.
    std::map<FileKey, FileState> remembered_;
    std::set<ino_t> new_outputs_;
};

}  // namespace pecos::job
