// SPDX-License-Identifier: MIT
#pragma once

#include <memory>
#include <vector>

#include "media/mapped_medium.hpp"

namespace pecos::lazy {

/// A medium as loops see it: bytes to load and store in place. Code that is also to run on the
/// model tells it of those accesses, which costs a mapping nothing.
class Memory {
public:
    using Place = std::span<const std::byte>;

    Memory(const Memory&) = delete;
    Memory& operator=(const Memory&) = delete;
    virtual ~Memory() = default;

    [[nodiscard]] std::span<std::byte> bytes() const { return bytes_; }
    [[nodiscard]] media::Medium& medium() const { return *medium_; }
    [[nodiscard]] bool holds(Place place) const;

    /// The place may lie anywhere, for inputs take room in a cache too.
    virtual void loaded(Place /*place*/) {}
    virtual void stored(Place /*place*/) {}
    void flush(Place place) { medium_->flush(offset_of(place), place.size()); }
    void fence() { medium_->fence(); }

    [[nodiscard]] std::uint64_t load_word(std::uint64_t offset) const;
    /// Atomic, for other threads and for a crash. Returns the word's place.
    Place store_word(std::uint64_t offset, std::uint64_t value);

protected:
    Memory() = default;
    void attach(media::Medium& medium, std::span<std::byte> bytes);
    [[nodiscard]] std::uint64_t offset_of(Place place) const {
        return place.data() - bytes_.data();
    }

private:
    media::Medium* medium_ = nullptr;
    std::span<std::byte> bytes_;
};

class MappedMemory final : public Memory {
public:
    explicit MappedMemory(FileDescriptor file) : mapping_(std::move(file)) {
        attach(mapping_, mapping_.bytes());
    }

    [[nodiscard]] bool flushes_cache_lines() const { return mapping_.flushes_cache_lines(); }

private:
    media::MappedMedium mapping_;
};

/// For a medium that cannot be mapped, such as the model: a copy, whose accesses are passed on.
/// Only what is passed on can outlive it. For one thread.
class MirroredMemory : public Memory {
public:
    explicit MirroredMemory(media::Medium& medium) : MirroredMemory(medium, medium.size()) {}
    /// Of only the start of the medium.
    MirroredMemory(media::Medium& medium, std::uint64_t size);

    void loaded(Place place) override;
    void stored(Place place) override { medium().store(offset_of(place), place); }

private:
    std::vector<std::byte> copy_;
    std::vector<std::byte> discarded_;
};

}  // namespace pecos::lazy
