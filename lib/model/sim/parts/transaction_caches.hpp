// SPDX-License-Identifier: MIT
#pragma once

#include <functional>

#include "model/sim/machine/controller.hpp"
#include "model/sim/machine/oracle.hpp"

namespace pecos::sim {

/// Every core's non-volatile CAM FIFO, and the two global sequence ids that order them.
///
/// A store joins its core's request queue, and takes the next sequence id when it has won
/// coherence. It stays there, and its commit behind it, until the FIFO has an entry for it. Entries
/// go to the NVM in the order of their ids once committed, and are available again when the NVM
/// acknowledges them.
///
/// A FIFO can fill with entries that cannot go: its own transaction is too large, or an open one
/// on another core holds an earlier id. Then active entries overflow: they go to the NVM all the
/// same, each after an undo record. No core ever waits for another's commit, so none deadlocks.
class TransactionCaches {
public:
    enum class State { available, active, committed };
    /// Hears from when a core's transaction is durable.
    using OnDurable = std::function<void(unsigned core, std::uint64_t transaction, Time when)>;

    TransactionCaches(const Config& config, Controller& nvm, unsigned cores,
                      OnDurable on_durable = {});

    /// Whether the core's request queue has a place. If not, it sets about freeing one.
    bool make_room(unsigned core, Time now) { return shorten_queue(core, queue_size_ - 1, now); }
    /// Likewise, whether the FIFO has taken all of the core's requests.
    bool empty_queue(unsigned core, Time now) { return shorten_queue(core, 0, now); }
    /// When to ask again after either has failed.
    [[nodiscard]] Time retry_time(unsigned core, Time now) const;
    void request(unsigned core, Address address, Bytes bytes, Time now);
    /// The L1's signal that the core's request owns its line from `when` on.
    void finish_coherence(unsigned core, Time when);
    /// Asks to commit the core's open transaction, which has stored.
    void commit(unsigned core, Time now);
    /// Issues one entry if it can. Returns when to call again, which any call above may bring
    /// forward to next_issue().
    Time issue(Time now);
    [[nodiscard]] Time next_issue(Time now) const { return std::max(now, next_issue_); }
    [[nodiscard]] bool has_requests(unsigned core) const {
        return fifos_[core].head != fifos_[core].requested;
    }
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
    /// A request, and then the entry that it becomes.
    struct Entry {
        Stored stored{};
        State state = State::available;
        bool commit_follows = false;
        Time ready = 0;
        Time acknowledged = never;
    };
    struct Fifo {
        /// The entries from `tail` to `head`, then the request queue. Its size is a power of two.
        std::vector<Entry> ring;
        std::uint64_t tail = 0, issued = 0, head = 0, requested = 0;
        std::uint64_t transaction = 1;
        Time written = 0;  ///< when its newest entry or commit is in the array
        std::uint64_t undo_transaction = 0, undo_records = 0;
        Time undo_durable = 0;

        Entry& operator[](std::uint64_t position) { return ring[position & (ring.size() - 1)]; }
        const Entry& operator[](std::uint64_t position) const {
            return ring[position & (ring.size() - 1)];
        }
    };
    struct Unanswered {
        const Entry* entry;
        Address slot;
    };
    struct UndoRecord;

    static constexpr std::size_t filter_size = 4096;

    static std::size_t filter_slot(Address line) { return scramble(line) % filter_size; }

    bool shorten_queue(unsigned core, std::uint64_t most, Time now);
    void overflow(const Fifo& fifo);
    void give_sequence_id(unsigned core, Time when);
    bool merge(unsigned core, Time when);
    void write_entry(unsigned core, std::uint64_t position, Time when);
    void serve_requests(unsigned core, Time now);
    void insert_requests(unsigned core, Time now);
    void serve_commit(unsigned core, Time now);
    Time serve_queues(Time now);
    Entry* issuable(unsigned core);
    Time write_undo_record(unsigned core, const Stored& entry, Time now);

    Controller& nvm_;
    OnDurable on_durable_;
    std::uint64_t entries_, queue_size_;
    Time latency_;
    bool merges_, in_sequence_, waits_for_coherence_;
    std::vector<Fifo> fifos_;
    std::vector<Unanswered> unanswered_;
    /// How many stores in the rings hash to each slot, so that most misses need no search.
    std::vector<std::uint32_t> filter_ = std::vector<std::uint32_t>(filter_size);
    Time next_issue_ = 0;
    std::uint64_t next_sequence_ = 1;
    std::uint64_t next_write_back_ = 1;
    std::uint64_t overflow_through_ = 0;  ///< active entries up to this id may go
    unsigned last_issuer_ = 0;
    std::uint64_t overflows_ = 0;
};

}  // namespace pecos::sim
