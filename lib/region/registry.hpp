// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <cstdint>

#include "support/file_descriptor.hpp"

// What must be known of the whole process: an allocator has only an address to go by, a signal
// handler likewise, and fork() comes unannounced. Look-ups take no lock.
namespace pecos::region {

class OpenRegion;

/// While it lives, the region can be found by address, and fails in a forked child.
class Registration {
public:
    Registration(OpenRegion& region, const std::byte* base, std::uint64_t size);
    Registration(const Registration&) = delete;
    ~Registration();

    void resize(std::uint64_t size) const;

private:
    std::size_t index_;
};

OpenRegion* region_containing(const void* address);
/// Null unless exactly one is open.
OpenRegion* only_open_region();

/// While it lives, a forked child gets /dev/null in this descriptor's place. Otherwise the child
/// would keep a dead parent's pool locked, or its half-written epoch from being undone.
class CloseOnFork {
public:
    explicit CloseOnFork(const FileDescriptor& file);
    CloseOnFork(const CloseOnFork&) = delete;
    ~CloseOnFork();

    /// Whether one of them is of that file, which this process then has locked.
    static bool holds_same_file(const FileDescriptor& file);

private:
    int descriptor_;
};

}  // namespace pecos::region
