// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "model/sim/basics.hpp"

namespace pecos::sim {

/// One step of a program. A load or store lies within one line.
struct Access {
    enum Kind : std::uint8_t {
        load,
        store,
        compute,  ///< nothing but its instructions
        pause,    ///< waits `size` cycles
        fence,    ///< waits for the loads and stores under way
        begin,
        commit,
    };

    Address address = 0;
    std::uint32_t instructions = 0;  ///< since the step before, this one's own included
    Kind kind = compute;
    std::uint8_t size = 0;
    bool continued = false;  ///< a further line of the access before
    bool blocking = false;   ///< a load whose value the next step needs
};

/// The program of one core.
class Source {
public:
    virtual ~Source() = default;
    /// The next steps, or none at the end. It is called once those before have all run.
    virtual std::span<const Access> next() = 0;
    /// A program that has values takes those of its 8-byte loads, and gives those of its stores,
    /// here. Any other gets a distinct value for each store.
    virtual std::uint64_t* word() { return nullptr; }
    /// How much is done, from 0 to 1, if that is known.
    [[nodiscard]] virtual std::optional<double> progress() const { return std::nullopt; }
};

}  // namespace pecos::sim
