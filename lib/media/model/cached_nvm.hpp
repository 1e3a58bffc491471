// SPDX-License-Identifier: MIT
#pragma once

#include <optional>
#include <span>

#include "media/model/hashing.hpp"
#include "media/model/model_options.hpp"
#include "model/cache.hpp"
#include "model/nvm.hpp"

namespace pecos::media {

/// The path that data takes through the model: a write-back cache, if any, in front of an NVM.
/// It follows one of the many orders of eviction that StoreHistory allows for.
class CachedNvm {
public:
    CachedNvm(const ModelOptions& options, ModelCounters& counters);

    void load(model::Address address, std::span<std::byte> bytes);
    /// As load(), but the cache and the counters do not notice.
    void peek(model::Address address, std::span<std::byte> bytes) const;
    void store(model::Address address, std::span<const std::byte> bytes);
    void stream(model::Address address, std::span<const std::byte> bytes);
    void write_back(model::Address address, std::uint64_t length);

    [[nodiscard]] const model::Nvm& nvm() const { return nvm_; }
    /// What loads see.
    [[nodiscard]] model::Nvm visible() const;
    /// Starts again with an empty cache.
    void reset(model::Nvm contents);

private:
    using Line = model::Cache<>::Line;

    Line& fetch(model::Address address);
    void clean(Line& line);
    void evict_at_random(model::Address stored);

    ModelCounters& counters_;
    model::Nvm nvm_;
    std::optional<model::Cache<>> cache_;
    unsigned eviction_period_;
    Dice dice_;
    std::array<model::Address, 16> recent_{};
};

/// How many lines the range touches.
constexpr std::uint64_t lines_in(model::Address address, std::uint64_t length) {
    return length == 0 ? 0
                       : (address + length - 1) / model::line_size - address / model::line_size + 1;
}

/// Calls visit(start of the unit, offset in it, offset in the range, size) for each part of the
/// range that lies in one aligned `unit`.
template <std::size_t unit, typename Visit>
void split_range(model::Address address, std::uint64_t length, Visit&& visit) {
    for (std::uint64_t done = 0; done < length;) {
        const std::size_t offset = (address + done) % unit;
        const std::size_t size = std::min<std::uint64_t>(length - done, unit - offset);
        visit(address + done - offset, offset, done, size);
        done += size;
    }
}

}  // namespace pecos::media
