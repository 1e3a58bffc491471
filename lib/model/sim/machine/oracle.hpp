// SPDX-License-Identifier: MIT
#pragma once

#include <deque>
#include <string>

#include "model/sim/basics.hpp"

namespace pecos::sim {

/// What a recovery says that it has brought back. A unit is an epoch or a transaction. Epochs are
/// counted in stream 0, and each core's transactions in a stream of its own.
struct Recovered {
    std::array<std::uint64_t, max_cores> units{};
    bool every_store = false;  ///< instead: the program carries on from the very cut
    std::string failure{};     ///< instead: why there is nothing to carry on from

    static Recovered epoch(std::uint64_t number) { return {.units = {number}}; }
};

/// The reference that a scheme is judged by. It sees the program's stores as they are issued,
/// and nothing of caches, logs or memory.
class Oracle {
public:
    void store(unsigned stream, Address address, Bytes bytes);
    [[nodiscard]] bool load_is_right(Address address, std::size_t size, const LineData& line) const;
    /// Ends the stream's open unit.
    void close(unsigned stream);
    /// The scheme vouches that, from `when` on, the stream's units up to `number` survive.
    void promise(unsigned stream, std::uint64_t number, Time when);
    /// No cut will be earlier than `now`.
    void advance(Time now);

    /// What is wrong with the program's memory in `image` after a cut at `cut`, or nothing.
    [[nodiscard]] std::string judge(const Nvm& image, const Recovered& recovered, Time cut) const;
    /// The most ended units that any stream has lost.
    [[nodiscard]] std::uint64_t units_lost(const Recovered& recovered) const;

private:
    struct Unit {
        unsigned stream;
        std::uint64_t number;
        Time promised;
        AddressMap<Patch> writes;
    };

    /// Applies the recovered units to `reference`, or says why they are no state to go back to.
    std::string replay(const Recovered& recovered, Time cut, Nvm& reference) const;

    Nvm newest_;
    Nvm settled_;  ///< with every unit that has left `units_`
    std::deque<Unit> units_;
    std::array<AddressMap<Patch>, max_cores> open_;
    std::array<std::uint64_t, max_cores> closed_count_{};
    std::array<std::uint64_t, max_cores> settled_count_{};
};

}  // namespace pecos::sim
