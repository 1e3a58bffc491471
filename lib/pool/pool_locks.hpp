// SPDX-License-Identifier: MIT
// How processes keep out of each other's way in one pool file. docs/format.md lists the locks.
#pragma once

#include <fcntl.h>
#include <chrono>
#include <thread>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::pool {

/// The first and the last have a region's slot added.
inline constexpr off_t log_pin_byte = 0;
inline constexpr off_t metadata_byte = 4096;
inline constexpr off_t sharers_byte = 4097;
inline constexpr off_t readers_byte = 4098;
inline constexpr off_t region_byte = 8192;

/// A lock on one byte, which belongs to the open file and ends with it. Types are fcntl's.
/// On a filesystem without such locks, nobody seems to hold one.
class ByteLock {
public:
    ByteLock(const FileDescriptor& file, off_t byte) : descriptor_(file.get()), byte_(byte) {}

    /// Waits. False if the filesystem has no such locks.
    bool take(short type) const;
    /// False if someone else is in the way.
    [[nodiscard]] bool try_take(short type) const;
    void release() const;
    [[nodiscard]] bool is_held_by_another() const;

private:
    int descriptor_;
    off_t byte_;
};

/// Only those of one kind use a pool at a time, and a sole writer is alone.
enum class PoolUser { reader, sole_writer, sharer };

/// Holds until the file is closed.
bool try_lock_pool(const FileDescriptor& file, PoolUser user);
/// Throws ErrorKind::busy at once.
void lock_pool(const FileDescriptor& file, PoolUser user);

/// Tries again while `attempt` is busy: a process that has just been killed holds its locks for a
/// moment longer.
template <typename Attempt>
auto patiently(const Attempt& attempt,
               std::chrono::milliseconds patience = std::chrono::milliseconds(500)) {
    const auto end = std::chrono::steady_clock::now() + patience;
    for (;; std::this_thread::sleep_for(std::chrono::milliseconds(5))) {
        try {
            return attempt();
        } catch (const Error& error) {
            if (error.kind() != ErrorKind::busy || std::chrono::steady_clock::now() >= end)
                throw;
        }
    }
}

}  // namespace pecos::pool
