// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "media/medium.hpp"
#include "support/file_descriptor.hpp"

struct pmem2_map;

namespace pecos::media {

/// A DAX device or a file, mapped shared through libpmem2; writable if the descriptor is.
///
/// On DAX, flush and fence are CPU instructions. On other files a fence is a sync, unless
/// PMEM2_FORCE_GRANULARITY=CACHE_LINE asks libpmem2 for the instructions anyway.
class MappedMedium final : public Medium {
public:
    /// Growing moves the mapping, so it is only for those who keep no pointer into it.
    explicit MappedMedium(FileDescriptor file, bool growable = false);

    /// Stores through this span are store()s.
    [[nodiscard]] std::span<std::byte> bytes() const { return bytes_; }
    [[nodiscard]] bool flushes_cache_lines() const { return flush_lines_ != nullptr; }

    [[nodiscard]] std::string name() const override { return file_.name(); }
    [[nodiscard]] std::uint64_t size() const override { return bytes_.size(); }
    [[nodiscard]] Durability durability() const override { return durability_; }
    [[nodiscard]] Health health() const override { return health_; }
    [[nodiscard]] bool can_grow() const override { return growable_; }
    [[nodiscard]] std::uint64_t largest_size() const override;
    void grow(std::uint64_t size) override;
    void shrink(std::uint64_t size) override;
    void discard(ByteRange range) override;
    void allocate(ByteRange range) override;

    void load(std::uint64_t offset, std::span<std::byte> bytes) override;
    void store(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void stream(std::uint64_t offset, std::span<const std::byte> bytes) override;
    void flush(std::uint64_t offset, std::uint64_t length) override;
    void fence() override;

private:
    struct Unmap {
        void operator()(pmem2_map* map) const;
    };

    void map_file();

    FileDescriptor file_;
    bool growable_;
    std::unique_ptr<pmem2_map, Unmap> map_;
    std::span<std::byte> bytes_;
    Durability durability_ = Durability::none;
    Health health_;
    bool failed_ = false;
    void (*flush_lines_)(const void*, std::size_t) = nullptr;
    void (*drain_)() = nullptr;
    void* (*copy_)(void*, const void*, std::size_t, unsigned) = nullptr;
};

}  // namespace pecos::media
