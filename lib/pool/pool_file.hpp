// SPDX-License-Identifier: MIT
#pragma once

#include <memory>
#include <optional>

#include "pool/pool.hpp"
#include "support/file_descriptor.hpp"

// Pools by path: a device-DAX device or a regular file.
namespace pecos::pool {

/// Throws unless it is a regular file or a device-DAX device.
FileDescriptor open_unlocked(const std::string& path, Access access);
/// Opens and locks: shared for reading, exclusive for writing. Throws ErrorKind::busy at once.
FileDescriptor open_locked(const std::string& path, Access access);

/// Whether both paths lead to one file or device.
bool is_same_pool(const std::string& path, const std::string& other_path);

/// Makes a new name in it durable.
void sync_folder(const std::string& folder);

/// pecosd serves no such pool.
bool is_file_on_disk(const std::string& path);

/// Maps a device; reaches a file through system calls.
std::unique_ptr<media::Medium> medium_for(FileDescriptor file);

/// For an engine: maps the file, unless it is on a disk.
std::unique_ptr<media::Medium> fastest_medium_for(const FileDescriptor& file);

struct CreateOptions {
    /// A file needs one unless it has one; a device is used whole.
    std::optional<std::uint64_t> size = std::nullopt;
    /// How far a file may grow; 0 for no limit.
    std::uint64_t max_size = 0;
    /// Overwrite a pool, a filesystem, or a file that is not all zeros.
    bool force = false;
};

void create_pool(const std::string& path, const CreateOptions& options);

/// An open pool with its lock and medium.
class PoolFile {
public:
    PoolFile(const std::string& path, Access access)
        : medium_(medium_for(open_locked(path, access))), pool_(*medium_, access) {}

    Pool& operator*() { return pool_; }
    Pool* operator->() { return &pool_; }

private:
    std::unique_ptr<media::Medium> medium_;
    Pool pool_;
};

}  // namespace pecos::pool
