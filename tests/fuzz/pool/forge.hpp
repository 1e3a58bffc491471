// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "media/medium.hpp"

namespace pecos::fuzz {

/// Plain memory, so that the sanitizers see every access.
class VectorMedium final : public media::Medium {
public:
    explicit VectorMedium(std::vector<std::byte> image) : bytes(std::move(image)) {}

    [[nodiscard]] std::string name() const override { return "the image"; }
    [[nodiscard]] std::uint64_t size() const override { return bytes.size(); }
    [[nodiscard]] media::Durability durability() const override { return media::Durability::none; }
    void load(std::uint64_t offset, std::span<std::byte> out) override;
    void store(std::uint64_t offset, std::span<const std::byte> in) override;
    void stream(std::uint64_t offset, std::span<const std::byte> in) override { store(offset, in); }
    void flush(std::uint64_t offset, std::uint64_t length) override { check_range(offset, length); }
    void fence() override {}

    std::vector<std::byte> bytes;
};

/// The sample pool, changed as `input` says, with its checksums made right again.
///
/// The first byte holds flags. Then come patches: a structure, a place in it, a length, and bytes.
std::vector<std::byte> forge_pool(std::span<const std::uint8_t> input);

}  // namespace pecos::fuzz
