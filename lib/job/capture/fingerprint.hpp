// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/file_state.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// Of a file that is only examined: it has no checksums.
Fingerprint fingerprint_of(const struct stat& status);
/// Checksums a file of up to `whole_up_to` bytes, and the last block of a larger one.
Fingerprint take_fingerprint(const FileDescriptor& file, const struct stat& status,
                             std::uint64_t whole_up_to);
/// For a file that has grown, and that is taken to be the same below its old size.
void extend_fingerprint(Fingerprint& print, const FileDescriptor& file, const struct stat& status);

/// By its place in `checksums`.
bool block_is_same(const Fingerprint& print, const FileDescriptor& file, std::size_t block);
/// Whether size and times are as they were.
bool looks_same(const Fingerprint& print, const struct stat& status);
/// File times come from a coarse clock, so a write just after such a look may not move them.
bool is_too_fresh_to_trust(const struct stat& status);

}  // namespace pecos::job
