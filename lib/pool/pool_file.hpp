// SPDX-License-Identifier: MIT
#pragma once

#include <memory>
#include <optional>

#include "pool/pool.hpp"
#include "support/file_descriptor.hpp"

// Pools by path: a device-DAX device or a regular file.
namespace pecos::pool {

/// Opens and locks: shared for reading, exclusive for writing. Throws ErrorKind::busy at once.
FileDescriptor open_locked(const std::string& path, Access access);

/// Whether both paths lead to one file or device.
bool is_same_pool(const std::string& path, const std::string& other_path);

/// Maps a device; reaches a file through system calls.
std::unique_ptr<media::Medium> medium_for(FileDescriptor file);

/// A file needs a `size` unless it has one; a device is used whole. Without `force` it refuses to
/// overwrite a pool, a filesystem, or any file that is not all zeros.
void create_pool(const std::string& path, std::optional<std::uint64_t> size, bool force);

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
