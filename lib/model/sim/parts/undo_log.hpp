// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/controller.hpp"

namespace pecos::sim {

/// One sequential log in the NVM whose entries, of any epochs, are written in blocks.
///
/// The log ends at the first block whose checksum is wrong. So an entry protects its bytes only
/// from durable() on, when every block before it has landed too.
class UndoLog {
public:
    struct Shape {
        std::size_t entry_size;
        std::size_t entries;  ///< in a full block
    };
    /// `old` is what the address held in the epochs valid_from <= e < valid_till.
    struct Entry {
        Address address;
        std::uint64_t valid_from;
        std::uint64_t valid_till;
        LineData old;
    };

    UndoLog(Controller& nvm, Shape shape) : nvm_(nvm), shape_(shape) {}

    /// Into the volatile buffer. A block's epochs must lie within 63 of each other.
    void add(Address address, std::uint64_t valid_from, std::uint64_t valid_till, Bytes old);
    [[nodiscard]] bool buffer_full() const { return buffer_.size() == shape_.entries; }
    /// Writes the buffer out as a block, if it holds anything.
    void flush(Time now, Time after = 0);
    [[nodiscard]] Time durable() const { return durable_; }

    /// Makes `epoch` the one to go back to, once all writes so far have landed. Returns when it is.
    Time persist_epoch(std::uint64_t epoch, Time now);
    /// Frees the blocks that serve only epochs before `persisted`, which must be durable.
    void collect(std::uint64_t persisted, Time now);

    /// The entries that have not been collected, oldest first.
    static std::vector<Entry> read(const Nvm& image, Shape shape);
    /// Takes `image` back to its persisted epoch, and returns that.
    static std::uint64_t recover(Nvm& image, Shape shape);

    void report(Stats& stats) const;

private:
    struct LiveBlock {
        std::uint64_t valid_till;
        std::size_t bytes;
    };

    Controller& nvm_;
    Shape shape_;
    std::vector<Entry> buffer_;
    std::vector<std::uint64_t> block_;
    std::deque<LiveBlock> live_;
    std::uint64_t first_block_ = 0;
    Time durable_ = 0;
    std::uint64_t entries_ = 0, bytes_ = 0, live_bytes_ = 0, peak_bytes_ = 0;
};

}  // namespace pecos::sim
