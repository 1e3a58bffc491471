// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "tests/support/sites.hpp"

// Runs the real core, allocator, collector, engines and recovery on the model, and at every fence
// recovers what a power cut could leave. docs/testing.md has the whole picture.
namespace pecos::explorer {

/// With fewer possible images than this, a fence gets all of them.
inline constexpr std::uint64_t images_per_fence = 32;

struct Exploration {
    std::uint64_t episodes = 0;
    std::uint64_t images = 0;
    std::uint64_t distinct_images = 0;
    std::uint64_t images_inside_recovery = 0;
    std::optional<std::string> failure;

    [[nodiscard]] std::string summary() const;
};

/// Plays seeded episodes until so many distinct images are checked, or one is wrong.
Exploration explore(std::uint64_t seed, std::uint64_t distinct_images);

/// Every flush, fence and stream in the code that writes to a pool. Throws if one could not be
/// dropped.
std::vector<test::Site> persistence_sites();

/// While it lives, that site does nothing; or, for a stream, makes an ordinary store.
class Mutant {
public:
    explicit Mutant(const test::Site& site);
    Mutant(const Mutant&) = delete;
    ~Mutant();

    /// The seed of the first episode that notices, among the first `episodes`.
    [[nodiscard]] static std::optional<std::uint64_t> hunt(std::uint64_t seed,
                                                           std::uint64_t episodes);
};

}  // namespace pecos::explorer
