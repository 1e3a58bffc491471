// SPDX-License-Identifier: MIT
#pragma once

#include <memory>
#include <random>

#include "tests/crash/pool/reference.hpp"
#include "tests/crash/pool/schedule.hpp"

namespace pecos::explorer {

using Dice = std::mt19937;

enum class Engine { direct, buffered };

/// Lets a crash leave either version while `change` runs, and only the new one after it.
template <typename Change>
void promise(Reference::Region& known, Version after, const Change& change) {
    known.allowed.push_back(after);
    change();
    known.allowed = {after};
}

/// A program that writes to one region through one of the engines.
class Writer {
public:
    struct Setting {
        pool::Pool& pool;
        const pool::Region& region;
        Reference& reference;
        std::uint64_t& clock;
    };

    static std::unique_ptr<Writer> attach(Engine engine, const Setting& setting, Dice& dice);
    virtual ~Writer() = default;

    /// Any of the actions from `write` to `shed`.
    virtual void act(Action action, Dice& dice) = 0;
    /// After the region's descriptor has changed.
    virtual void refresh() = 0;
};

std::string random_bytes(Dice& dice, std::size_t length);

}  // namespace pecos::explorer
