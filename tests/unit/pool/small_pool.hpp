// SPDX-License-Identifier: MIT
#pragma once

#include "media/model/model_medium.hpp"
#include "tests/support/sample_pool.hpp"
#include "tests/support/testing.hpp"

namespace pecos::test {

using pool::Access;
using pool::Pool;

/// An open, empty pool of small chunks on the model.
class SmallPool : public ::testing::Test {
protected:
    explicit SmallPool(std::uint64_t chunks = 16) : medium({.size = chunks * small_chunk}) {
        format_small(medium);
        reopen();
    }

    void reopen(Access access = Access::read_write) { pool.emplace(medium, access); }

    media::ModelMedium medium;
    std::optional<Pool> pool;
};

template <typename T>
T load_from(media::Medium& medium, std::uint64_t offset) {
    T value{};
    medium.load(offset, std::as_writable_bytes(std::span(&value, 1)));
    return value;
}

template <typename T>
void store_to(media::Medium& medium, std::uint64_t offset, const T& value) {
    medium.store(offset, std::as_bytes(std::span(&value, 1)));
}

inline void flip(media::Medium& medium, std::uint64_t offset, std::uint8_t bits = 1) {
    store_to<std::uint8_t>(medium, offset, load_from<std::uint8_t>(medium, offset) ^ bits);
}

}  // namespace pecos::test
