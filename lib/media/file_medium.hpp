// SPDX-License-Identifier: MIT
#pragma once

#include "media/medium.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::media {

/// A regular file through plain system calls, so that an I/O error is an Error and not a SIGBUS.
class FileMedium final : public Medium {
public:
    explicit FileMedium(FileDescriptor file);

    [[nodiscard]] std::string name() const override { return file_.name(); }
    [[nodiscard]] std::uint64_t size() const override { return size_; }
    [[nodiscard]] Durability durability() const override { return durability_; }

    void load(std::uint64_t offset, std::span<std::byte> bytes) override;
    void store(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream_zeros(std::uint64_t offset, std::uint64_t length) override;
    void flush(std::uint64_t /*offset*/, std::uint64_t /*length*/) override {}
    void fence() override;

private:
    FileDescriptor file_;
    std::uint64_t size_ = 0;
    Durability durability_;
    bool failed_ = false;
};

/// Durability::none on tmpfs and ramfs, Durability::disk elsewhere.
Durability durability_of_file(const FileDescriptor& file);

/// fdatasync, with its failure latched in `failed`: the kernel reports a lost write only once.
void sync_file(const FileDescriptor& file, bool& failed);

}  // namespace pecos::media
