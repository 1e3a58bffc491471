// SPDX-License-Identifier: MIT
#pragma once

#include <deque>

#include "model/sim/basics.hpp"

namespace pecos::sim {

/// Non-volatile bytes, and when each write to them becomes durable.
///
/// The simulator settles a write's data at once and its time often in the future. So the medium
/// holds the newest data, and keeps the old bytes of writes in flight to work out what a power
/// cut would leave. Writes to the same bytes must become durable in the order given.
class Medium {
public:
    using Ticket = std::uint64_t;

    /// Without this, writes cost less and image_at() sees them all as durable.
    void keep_history() { history_ = true; }

    [[nodiscard]] const Nvm& contents() const { return contents_; }

    /// A cut between `start` and `done` tears the write, in words of 8 bytes.
    Ticket write(Address address, Bytes bytes, Time start, Time done);
    /// Durable at `done`, all or nothing, as a register or an on-chip array is.
    void write_atomically(Address address, Bytes bytes, Time done) {
        write(address, bytes, done, done);
    }
    /// Gives its times to a write within one line that was made with `never`.
    void schedule(Ticket ticket, Time start, Time done);
    /// Frees space that nothing reads from `when` on.
    void discard(Address address, std::uint64_t size, Time when);

    /// No cut will be earlier than `now`.
    void advance(Time now);
    [[nodiscard]] Nvm image_at(Time cut, Random& random) const;

private:
    struct InFlight {
        Address address;
        std::size_t size;
        Time start;
        Time done;
        LineData old;
    };
    struct Garbage {
        Address address;
        std::uint64_t size;
        Time when;
    };

    Nvm contents_;
    bool history_ = false;
    std::deque<InFlight> in_flight_;
    Ticket first_ticket_ = 0;
    std::deque<Garbage> garbage_;
};

}  // namespace pecos::sim
