// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/controller.hpp"
#include "model/sim/machine/oracle.hpp"

namespace pecos::sim {

/// Every core's non-volatile CAM FIFO, and the two global sequence ids that order them.
///
/// A store waits in its core's request queue until it has won coherence, then takes the next
/// sequence id and an entry. Entries go to the NVM in the order of their ids once committed, and
/// are available again when the NVM acknowledges them.
///
/// A FIFO can fill with entries that cannot go: its own transaction is too large, or an open one
/// on another core holds an earlier id. Then active entries overflow: they go to the NVM all the
/// same, each after an undo record. No core ever waits for another's commit, so none deadlocks.
class TransactionCaches {
public:
    enum class State { available, active, committed };

    TransactionCaches(const Config& config, Controller& nvm, unsigned cores);

    /// Whether the core's next store would find an entry. If not, it sets about freeing some.
    bool make_room(unsigned core, Time now);
    void request(unsigned core, Address address, Bytes bytes, Time now);
    /// The L1's signal that the core's oldest request owns its line from `when` on.
    void finish_coherence(unsigned core, Time when);
    /// Commits the core's open transaction, and returns when that is durable.
    Time commit(unsigned core, Time now);
    /// Issues one entry if it can. Returns when to call again: `never` means after a commit or
    /// after make_room() has failed.
    Time issue(Time now);
    /// Brings a line just read from the NVM up to date. Returns whether a FIFO still held it.
    bool serve_miss(Address address, LineData& data, Time now) const;
    void take_acknowledgements(Time now);

    [[nodiscard]] State state(unsigned core, std::size_t slot) const {
        return fifos_[core].ring[slot].state;
    }
    [[nodiscard]] Time latency() const { return latency_; }
    [[nodiscard]] std::uint64_t overflows() const { return overflows_; }

    static Recovered recover(const Config& config, Nvm& image);

private:
    /// The part of an entry that survives a cut. It counts as committed if its core's register
    /// says so, which stands for the CAM changing all of a transaction's entries in one operation.
    struct Stored {
        std::uint64_t sequence = 0;  ///< 0 while available
        std::uint64_t transaction = 0;
        Address line = 0;
        Patch patch{};
    };
    struct Entry {
        Stored stored{};
        State state = State::available;
        Time ready = 0;
        Time acknowledged = never;
    };
    struct Fifo {
        std::vector<Entry> ring;
        std::uint64_t tail = 0, issued = 0, head = 0;
        std::deque<Stored> requests;
        std::uint64_t transaction = 1;
        Time written = 0;  ///< when its newest entry or commit is in the array
        std::uint64_t undo_transaction = 0, undo_records = 0;
        Time undo_durable = 0;

        Entry& operator[](std::uint64_t position) { return ring[position % ring.size()]; }
    };
    struct Unanswered {
        const Entry* entry;
        Address slot;
    };
    struct UndoRecord;

    void insert(unsigned core, Time when);
    Entry* issuable(unsigned core);
    Time write_undo_record(unsigned core, const Stored& entry, Time now);

    Controller& nvm_;
    Time latency_;
    bool in_sequence_, waits_for_coherence_;
    std::vector<Fifo> fifos_;
    std::vector<Unanswered> unanswered_;
    std::uint64_t next_sequence_ = 1;
    std::uint64_t next_write_back_ = 1;
    std::uint64_t overflow_through_ = 0;  ///< active entries up to this id may go
    unsigned last_issuer_ = 0;
    std::uint64_t overflows_ = 0;
};

}  // namespace pecos::sim
