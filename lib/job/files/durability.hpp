// SPDX-License-Identifier: MIT
#pragma once

#include <set>

#include "job/files/identity.hpp"

namespace pecos::job {

/// These pass over what cannot be synced, which has nothing to lose.
void sync_file(const FileDescriptor& file);
void sync_data(const FileDescriptor& file);
void sync_folder(const std::string& path);
/// With its missing parents, durably, and closed to others.
void make_private_folder(const std::string& path);

/// Whether changes to names become durable in the order in which they were made.
enum class NameOrder {
    /// By a journal, as on ext4 and XFS.
    kept,
    /// ext4 without one. A power cut may leave anything, and it then needs fsck.
    none,
    unknown,
};
NameOrder name_order_of(const FileDescriptor& folder);

/// Files to make durable later. It holds them open, so they may be renamed meanwhile.
class SyncList {
public:
    void add(const SharedFile& open_file);
    /// Of any type, and perhaps by O_PATH.
    void add_place(const FileDescriptor& place);
    /// All that is on the filesystem of that folder, or of the nearest above it that can be read.
    void add_filesystem(std::string path);
    /// For when it is not known what was written.
    void add_everything() { everything_ = true; }

    void take_all_of(SyncList& other);

    /// Empties the list. Throws if anything that was written may be lost.
    void sync();

private:
    std::map<std::pair<dev_t, ino_t>, SharedFile> files_;
    std::map<dev_t, FileDescriptor> filesystems_;
    bool everything_ = false;
};

}  // namespace pecos::job
