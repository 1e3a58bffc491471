// SPDX-License-Identifier: MIT
#pragma once

#include "media/medium.hpp"

namespace pecos::lazy {

/// For controls: another medium, with every flush forgotten.
class Unflushed final : public media::Medium {
public:
    explicit Unflushed(media::Medium& medium) : medium_(medium) {}

    [[nodiscard]] std::string name() const override { return medium_.name(); }
    [[nodiscard]] std::uint64_t size() const override { return medium_.size(); }
    [[nodiscard]] media::Durability durability() const override { return medium_.durability(); }

    void load(std::uint64_t at, std::span<std::byte> bytes) override { medium_.load(at, bytes); }
    void store(std::uint64_t at, std::span<const std::byte> bytes) override {
        medium_.store(at, bytes);
    }
    void stream(std::uint64_t at, std::span<const std::byte> bytes) override {
        medium_.stream(at, bytes);
    }
    void flush(std::uint64_t /*at*/, std::uint64_t /*length*/) override {}
    void fence() override { medium_.fence(); }

private:
    media::Medium& medium_;
};

}  // namespace pecos::lazy
