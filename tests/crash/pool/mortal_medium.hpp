// SPDX-License-Identifier: MIT
#pragma once

#include "media/model/model_medium.hpp"
#include "tests/support/sample_pool.hpp"

namespace pecos::explorer {

struct Killed {};

/// The model as a file that can grow and shrink, used by a process that can be killed.
class MortalMedium final : public media::Medium {
public:
    MortalMedium(media::ModelMedium& model, std::uint64_t size) : model_(model), size_(size) {}

    /// Counts only flushes if `before_flush`: that leaves a commit visible but not durable.
    void kill_at(std::uint64_t nth, bool before_flush) {
        left_ = nth;
        before_flush_ = before_flush;
    }

    [[nodiscard]] std::string name() const override { return model_.name(); }
    [[nodiscard]] std::uint64_t size() const override { return size_; }
    [[nodiscard]] media::Durability durability() const override { return model_.durability(); }
    [[nodiscard]] bool can_grow() const override { return true; }

    void grow(std::uint64_t size) override {
        if (size > model_.size())
            fail(ErrorKind::no_space, "the disk is full");
        size_ = size;
    }
    void shrink(std::uint64_t size) override {
        discard({size, size_ - size});
        size_ = size;
    }
    /// Spoils the start of each chunk, which may then reach the disk at any time.
    void discard(media::ByteRange range) override {
        for (std::uint64_t at = 0; at < range.length; at += test::small_chunk)
            alive().stream(range.offset + at, std::as_bytes(std::span("punched")));
    }
    void load(std::uint64_t offset, std::span<std::byte> bytes) override {
        model_.load(offset, bytes);
    }
    void store(std::uint64_t offset, std::span<const std::byte> bytes) override {
        alive().store(offset, bytes);
    }
    void stream(std::uint64_t offset, std::span<const std::byte> bytes) override {
        alive().stream(offset, bytes);
    }
    void stream_zeros(std::uint64_t offset, std::uint64_t length) override {
        alive().stream_zeros(offset, length);
    }
    void flush(std::uint64_t offset, std::uint64_t length) override {
        alive(true).flush(offset, length);
    }
    void fence() override { alive().fence(); }

private:
    media::ModelMedium& alive(bool is_flush = false) {
        if (left_ != 0 && (is_flush || !before_flush_) && --left_ == 0)
            throw Killed{};
        return model_;
    }

    media::ModelMedium& model_;
    std::uint64_t size_;
    std::uint64_t left_ = 0;
    bool before_flush_ = false;
};

}  // namespace pecos::explorer
