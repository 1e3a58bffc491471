// SPDX-License-Identifier: MIT
#include "media/file_medium.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "support/fail.hpp"

namespace pecos::media {

Durability durability_of_file(const FileDescriptor& file) {
    struct statfs filesystem {};
    if (::fstatfs(file.get(), &filesystem) != 0)
        fail_errno("cannot examine {}", file.name());
    const bool in_ram = filesystem.f_type == TMPFS_MAGIC || filesystem.f_type == RAMFS_MAGIC;
    return in_ram ? Durability::none : Durability::disk;
}

void sync_file(const FileDescriptor& file, bool& failed) {
    if (failed)
        fail(ErrorKind::io, "cannot sync {}: an earlier write to it failed", file.name());
    if (::fdatasync(file.get()) != 0) {
        failed = true;
        fail_errno("cannot sync {}", file.name());
    }
}

FileMedium::FileMedium(FileDescriptor file)
    : file_(std::move(file)), durability_(durability_of_file(file_)) {
    struct stat status {};
    if (::fstat(file_.get(), &status) != 0)
        fail_errno("cannot examine {}", file_.name());
    size_ = status.st_size;
}

void FileMedium::load(std::uint64_t offset, std::span<std::byte> bytes) {
    check_range(offset, bytes.size());
    file_.read_at(offset, bytes);
}

void FileMedium::store(std::uint64_t offset, std::span<const std::byte> bytes) {
    check_range(offset, bytes.size());
    try {
        file_.write_at(offset, bytes);
    } catch (const Error&) {
        failed_ = true;
        throw;
    }
}

void FileMedium::stream(std::uint64_t offset, std::span<const std::byte> bytes) {
    store(offset, bytes);
}

void FileMedium::stream_zeros(std::uint64_t offset, std::uint64_t length) {
    check_range(offset, length);
    // Below this, splitting the filesystem's extents costs more than writing.
    constexpr std::uint64_t worth_an_extent = 65536;
    if (length < worth_an_extent ||
        ::fallocate(file_.get(), FALLOC_FL_ZERO_RANGE, offset, length) != 0)
        Medium::stream_zeros(offset, length);
}

void FileMedium::fence() {
    sync_file(file_, failed_);
}

}  // namespace pecos::media
