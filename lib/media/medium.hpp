// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

namespace pecos::media {

enum class Durability {
    none,               ///< tmpfs: outlives a process, but not the kernel
    disk,               ///< a fence is a sync
    persistent_memory,  ///< a fence waits for flushed cache lines
};

struct ByteRange {
    std::uint64_t offset = 0;
    std::uint64_t length = 0;
};

/// What the device says of itself. One that says nothing is taken as healthy.
struct Health {
    std::vector<ByteRange> bad_blocks;
    /// How often the device has lost power without emptying its own buffers.
    std::optional<std::uint64_t> unsafe_shutdowns;
    /// The list of bad blocks takes a privilege that this process lacks.
    bool bad_blocks_are_hidden = false;
};

/// Where bytes become durable, by the rules of x86:
///
/// - Written bytes may become durable at any time and in any order. Only aligned 8 bytes are
/// atomic.
/// - store() is certain to be durable after a flush() of it and then a fence().
/// - stream() is certain to be durable after a fence().
///
/// Failures throw Error. After a failed write or sync every fence() throws.
class Medium {
public:
    Medium() = default;
    Medium(const Medium&) = delete;
    Medium& operator=(const Medium&) = delete;
    virtual ~Medium() = default;

    /// For messages: usually a path.
    [[nodiscard]] virtual std::string name() const = 0;
    [[nodiscard]] virtual std::uint64_t size() const = 0;
    [[nodiscard]] virtual Durability durability() const = 0;
    [[nodiscard]] virtual Health health() const { return {}; }

    [[nodiscard]] virtual bool can_grow() const { return false; }
    /// As far as is known now.
    [[nodiscard]] virtual std::uint64_t largest_size() const {
        return can_grow() ? UINT64_MAX : size();
    }
    /// The new size is durable after the next fence. ErrorKind::no_space changes nothing.
    virtual void grow(std::uint64_t size);
    /// Only if it can grow. This and discard() may become durable at once, and need a fence first.
    virtual void shrink(std::uint64_t /*size*/) {}
    /// Gives the range's space back to the filesystem, if that is possible. Its bytes are lost.
    virtual void discard(ByteRange /*range*/) {}
    /// Undoes a discard(), so that writing there cannot find the disk full. Changes no byte.
    virtual void allocate(ByteRange /*range*/) {}

    /// Throws ErrorKind::io where the bytes are poisoned or unreadable.
    virtual void load(std::uint64_t offset, std::span<std::byte> bytes) = 0;
    virtual void store(std::uint64_t offset, std::span<const std::byte> bytes) = 0;
    virtual void stream(std::uint64_t offset, std::span<const std::byte> bytes) = 0;
    virtual void stream_zeros(std::uint64_t offset, std::uint64_t length);
    virtual void flush(std::uint64_t offset, std::uint64_t length) = 0;
    virtual void fence() = 0;

protected:
    /// Throws unless the range lies inside the medium.
    void check_range(std::uint64_t offset, std::uint64_t length) const;
};

}  // namespace pecos::media
