// SPDX-License-Identifier: MIT
#include "media/file_medium.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::media {
namespace {

/// After a failed write the kernel keeps the pages and calls them clean. The next opener would
/// believe bytes that are not on the disk.
void forget_cached_pages(const FileDescriptor& file) {
    const int code = errno;
    ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
    errno = code;
}

}  // namespace

std::uint64_t room_for_file(const FileDescriptor& file) {
    std::uint64_t room = UINT64_MAX;
    if (struct statvfs disk{}; ::fstatvfs(file.get(), &disk) == 0 && disk.f_blocks != 0)
        room = disk.f_bavail * disk.f_frsize + file.status().st_blocks * 512;
    rlimit limit{};
    return ::getrlimit(RLIMIT_FSIZE, &limit) == 0 ? std::min<std::uint64_t>(room, limit.rlim_cur)
                                                  : room;
}

void allocate_file(const FileDescriptor& file, std::uint64_t size) {
    const struct stat before = file.status();
    // Asking the kernel instead would fill the disk before it fails, or raise SIGXFSZ.
    if (const std::uint64_t room = room_for_file(file); size > room)
        fail(ErrorKind::no_space,
             "no space for {} at {}: the disk and the file size limit allow {}", format_size(size),
             file.name(), format_size(room));

    const std::uint64_t allocated = before.st_blocks * 512 >= before.st_size ? before.st_size : 0;
    const int code =
        size > allocated ? ::posix_fallocate(file.get(), allocated, size - allocated) : 0;
    if (::ftruncate(file.get(), code == 0 ? size : before.st_size) != 0 || code != 0)
        throw system_error(code != 0 ? code : errno, "cannot allocate " + file.name());
}

void truncate_file(const FileDescriptor& file, std::uint64_t size) {
    if (TEMP_FAILURE_RETRY(::ftruncate(file.get(), size)) != 0)
        fail_errno("cannot shorten {}", file.name());
}

void punch_hole(const FileDescriptor& file, ByteRange range) {
    ::fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, range.offset, range.length);
}

void fill_holes(const FileDescriptor& file, ByteRange range) {
    if (const struct stat status = file.status(); status.st_blocks * 512 >= status.st_size)
        return;
    if (TEMP_FAILURE_RETRY(::fallocate(file.get(), 0, range.offset, range.length)) != 0 &&
        errno != EOPNOTSUPP)
        fail_errno("cannot allocate {}", file.name());
}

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
        forget_cached_pages(file);
        fail_errno("cannot sync {}", file.name());
    }
}

FileMedium::FileMedium(FileDescriptor file)
    : file_(std::move(file)),
      size_(file_.status().st_size),
      durability_(durability_of_file(file_)) {}

std::uint64_t FileMedium::largest_size() const {
    return std::max(size_, room_for_file(file_));
}

void FileMedium::grow(std::uint64_t size) {
    allocate_file(file_, size);
    size_ = size;
}

void FileMedium::shrink(std::uint64_t size) {
    truncate_file(file_, size);
    size_ = size;
}

void FileMedium::discard(ByteRange range) {
    punch_hole(file_, range);
}

void FileMedium::allocate(ByteRange range) {
    fill_holes(file_, range);
}

void FileMedium::latch_failure() {
    failed_ = true;
    forget_cached_pages(file_);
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
        latch_failure();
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
