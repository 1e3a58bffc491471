// SPDX-License-Identifier: MIT
#pragma once

#include "media/medium.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::media {

/// A regular file through plain system calls, so that an I/O error is an Error and not a SIGBUS.
class FileMedium : public Medium {
public:
    explicit FileMedium(FileDescriptor file);

    [[nodiscard]] std::string name() const override { return file_.name(); }
    [[nodiscard]] std::uint64_t size() const override { return size_; }
    [[nodiscard]] Durability durability() const override { return durability_; }
    [[nodiscard]] bool can_grow() const override { return true; }
    [[nodiscard]] std::uint64_t largest_size() const override;
    void grow(std::uint64_t size) override;
    void shrink(std::uint64_t size) override;
    void discard(ByteRange range) override;
    void allocate(ByteRange range) override;

    void load(std::uint64_t offset, std::span<std::byte> bytes) override;
    void store(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream_zeros(std::uint64_t offset, std::uint64_t length) override;
    void flush(std::uint64_t /*offset*/, std::uint64_t /*length*/) override {}
    void fence() override;

protected:
    [[nodiscard]] const FileDescriptor& file() const { return file_; }
    [[nodiscard]] bool has_failed() const { return failed_; }
    void latch_failure();

private:
    FileDescriptor file_;
    std::uint64_t size_ = 0;
    Durability durability_;
    bool failed_ = false;
};

/// Durability::none on tmpfs and ramfs, Durability::disk elsewhere.
Durability durability_of_file(const FileDescriptor& file);

/// The size that the disk and the file size limit allow it now.
std::uint64_t room_for_file(const FileDescriptor& file);

/// Sets the size and allocates every block, so that a full disk shows now and not in the middle of
/// an epoch. If it throws, the size is as before.
void allocate_file(const FileDescriptor& file, std::uint64_t size);

void truncate_file(const FileDescriptor& file, std::uint64_t size);
/// These two do nothing on a filesystem that has no holes to offer.
void punch_hole(const FileDescriptor& file, ByteRange range);
void fill_holes(const FileDescriptor& file, ByteRange range);

/// fdatasync, with its failure latched in `failed`: the kernel reports a lost write only once.
void sync_file(const FileDescriptor& file, bool& failed);

}  // namespace pecos::media
