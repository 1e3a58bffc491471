// SPDX-License-Identifier: MIT
#pragma once

#include <filesystem>

#include "job/files/durability.hpp"
#include "job/image/range_set.hpp"

namespace pecos::job {

/// Where a resume puts what it takes out of the job's way. Another writer may own those bytes, so
/// they are durable there first, and only the user removes them.
class Aside {
public:
    /// It makes a folder for this resume in `parent`, at its first use.
    Aside(const std::string& parent, const std::string& job);

    /// Copies a file's bytes from `offset` on. sync() must follow.
    void keep_tail(const FileDescriptor& file, std::uint64_t offset);
    /// Copies them to the same offsets of a sparse file. sync() must follow.
    void keep_parts(const FileDescriptor& file, const RangeSet& parts);
    /// Moves away a file, or a folder with all that is in it. It is gone after sync().
    void take(const FileDescriptor& folder, const std::string& name, const std::string& path);
    /// As above, at once.
    void take(const std::string& path);
    void sync();

    /// A line for the user, or nothing if it was not used.
    [[nodiscard]] std::string report() const;

private:
    std::string new_place(const std::string& path, const std::string& what);
    void copy(const FileDescriptor& file, const std::vector<Range>& ranges, std::uint64_t shift,
              const std::string& what);

    std::string folder_;
    FileDescriptor index_;
    std::size_t count_ = 0;
    std::string first_;
    SyncList to_sync_;
    /// What has been copied from another filesystem, and is still to be removed there.
    std::vector<std::pair<SharedFile, std::string>> copied_;
};

/// What one resume has set aside.
struct AsideBatch {
    std::string job, folder;
    std::int64_t time_ns = 0;
    std::uint64_t bytes = 0;
    /// The lines of its INDEX.
    std::vector<std::string> items = {};
};

/// Oldest first. An empty `job` stands for all.
std::vector<AsideBatch> list_aside(const std::string& parent, const std::string& job);
void remove_aside(const AsideBatch& batch);

}  // namespace pecos::job
