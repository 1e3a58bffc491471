// SPDX-License-Identifier: MIT
#include "model/sim/parts/transaction_caches.hpp"

namespace pecos::sim {
namespace {

const Setting tc_size("tc.size", Unit::size, "4K", "64", "256K", "of each core's FIFO");
const Setting tc_request_queue("tc.request_queue", Unit::count, "32", "1", "1024",
                               "stores of each core that can wait for an entry");
const Setting tc_latency("tc.latency", Unit::time, "10.5ns", "1ns", "10us", "of the FIFO's array");
const Setting tc_merge("tc.merge", false, "a transaction's stores to one line share an entry");
const Setting control_sequence_ids("control.sequence_ids", true,
                                   "false lets each transaction cache write back on its own");
const Setting control_coherence_first("control.coherence_first", true,
                                      "false puts a store in the FIFO before it owns its line");

constexpr std::size_t tc_stride = 2 * line_size;

constexpr Address tc_register(unsigned core) {
    return area(0) + core * line_size;
}
constexpr Address tc_slot(unsigned core, std::size_t slot) {
    return area(1) + (slot * max_cores + core) * tc_stride;
}
constexpr Address tc_undo_slot(unsigned core, std::size_t slot) {
    return area(2 + core) + slot * tc_stride;
}

}  // namespace

struct TransactionCaches::UndoRecord {
    Stored old;
    std::uint64_t sum;
};

TransactionCaches::TransactionCaches(const Config& config, Controller& nvm, unsigned cores,
                                     OnDurable on_durable)
    : nvm_(nvm),
      on_durable_(std::move(on_durable)),
      entries_(config[tc_size] / line_size),
      queue_size_(config[tc_request_queue]),
      latency_(config[tc_latency]),
      merges_(config[tc_merge] != 0),
      in_sequence_(config[control_sequence_ids] != 0),
      waits_for_coherence_(config[control_coherence_first] != 0),
      fifos_(cores) {
    if (config[tc_size] % line_size != 0)
        config.reject({&tc_size}, "the size must be a multiple of 64");
    for (Fifo& fifo : fifos_)
        fifo.ring.resize(std::bit_ceil(entries_ + queue_size_));
}

// Every FIFO at once: were a line's older entry to outlive its newer one, recovery would redo it.
void TransactionCaches::take_acknowledgements(Time now) {
    nvm_.settle(now);
    std::erase_if(unanswered_, [&](const Unanswered& write) {
        if (write.entry->acknowledged == never)
            return false;
        nvm_.medium.write_atomically(write.slot, bytes_of(std::uint64_t{0}),
                                     write.entry->acknowledged);
        return true;
    });
    for (Fifo& fifo : fifos_) {
        for (; fifo.tail < fifo.issued && fifo[fifo.tail].acknowledged <= now; ++fifo.tail) {
            fifo[fifo.tail].state = State::available;
            --filter_[filter_slot(fifo[fifo.tail].stored.line)];
        }
    }
}

bool TransactionCaches::shorten_queue(unsigned core, std::uint64_t most, Time now) {
    const Fifo& fifo = fifos_[core];
    if (has_requests(core))
        serve_requests(core, now);
    if (fifo.requested - fifo.head <= most)
        return true;
    // The core has to wait, and the open transaction in its way may be waiting for the core.
    if (fifo.issued == fifo.tail)
        overflow(fifo);
    return false;
}

Time TransactionCaches::retry_time(unsigned core, Time now) const {
    const Fifo& fifo = fifos_[core];
    return std::max(now + nvm_.transfer_time(),
                    fifo.tail < fifo.issued ? fifo[fifo.tail].acknowledged : next_issue_);
}

// Half of the FIFO at a time, so that a large transaction's overflows overlap.
void TransactionCaches::overflow(const Fifo& fifo) {
    overflow_through_ = std::max(overflow_through_, fifo[fifo.tail + entries_ / 2].stored.sequence);
}

void TransactionCaches::request(unsigned core, Address address, Bytes bytes, Time now) {
    Fifo& fifo = fifos_[core];
    Entry& entry = fifo[fifo.requested];
    entry = {.stored = {.transaction = fifo.transaction, .line = line_of(address)}, .ready = now};
    entry.stored.patch.set(address, bytes);
    if (!waits_for_coherence_)
        give_sequence_id(core, now);
}

void TransactionCaches::finish_coherence(unsigned core, Time when) {
    if (waits_for_coherence_)
        give_sequence_id(core, when);
}

void TransactionCaches::give_sequence_id(unsigned core, Time when) {
    if (merges_ && merge(core, when))
        return;
    Fifo& fifo = fifos_[core];
    Entry& entry = fifo[fifo.requested++];
    entry.stored.sequence = next_sequence_++;
    const Time requested_at = std::exchange(entry.ready, when);
    ++filter_[filter_slot(entry.stored.line)];
    serve_requests(core, requested_at);
}

// Only into the line's newest entry on any core, or the store would overtake an older one.
bool TransactionCaches::merge(unsigned core, Time when) {
    Fifo& fifo = fifos_[core];
    const Stored& store = fifo[fifo.requested].stored;
    const Fifo* holder = nullptr;
    std::uint64_t position = 0, newest = 0;
    for (const Fifo& other : fifos_) {
        for (std::uint64_t at = other.issued; at < other.requested; ++at) {
            if (other[at].stored.line == store.line && other[at].stored.sequence > newest) {
                holder = &other;
                position = at;
                newest = other[at].stored.sequence;
            }
        }
    }
    Entry& entry = fifo[position];
    if (holder != &fifo || entry.stored.transaction != store.transaction)
        return false;
    store.patch.apply_to(entry.stored.patch.data);
    entry.stored.patch.mask |= store.patch.mask;
    entry.ready = std::max(entry.ready, when);
    if (position < fifo.head)
        write_entry(core, position, when);
    return true;
}

void TransactionCaches::write_entry(unsigned core, std::uint64_t position, Time when) {
    Fifo& fifo = fifos_[core];
    Entry& entry = fifo[position];
    entry.ready = fifo.written = std::max(fifo.written, when + latency_);
    nvm_.medium.write_atomically(tc_slot(core, position % entries_), bytes_of(entry.stored),
                                 fifo.written);
}

void TransactionCaches::serve_requests(unsigned core, Time now) {
    const Fifo& fifo = fifos_[core];
    const auto almost_full = [&] { return (fifo.requested - fifo.tail) * 8 > entries_ * 7; };
    if (almost_full())
        take_acknowledgements(now);
    if (almost_full())
        nvm_.settle(never);
    insert_requests(core, now);
}

void TransactionCaches::insert_requests(unsigned core, Time now) {
    Fifo& fifo = fifos_[core];
    while (has_requests(core) && fifo.head - fifo.tail < entries_) {
        Entry& entry = fifo[fifo.head];
        entry.state = State::active;
        write_entry(core, fifo.head++, std::max(entry.ready, now));
        if (entry.commit_follows)
            serve_commit(core, now);
    }
    // One transaction fills the FIFO, and has more to come.
    if (has_requests(core) && fifo.issued == fifo.tail && fifo[fifo.tail].state == State::active)
        overflow(fifo);
}

void TransactionCaches::commit(unsigned core, Time now) {
    Fifo& fifo = fifos_[core];
    fifo[fifo.requested - 1].commit_follows = true;
    ++fifo.transaction;
    if (!has_requests(core))
        serve_commit(core, now);
}

void TransactionCaches::serve_commit(unsigned core, Time now) {
    Fifo& fifo = fifos_[core];
    const std::uint64_t transaction = fifo[fifo.head - 1].stored.transaction;
    fifo.written = std::max(fifo.written, now + latency_);
    for (std::uint64_t position = fifo.head; position > fifo.tail; --position) {
        Entry& entry = fifo[position - 1];
        if (entry.stored.transaction != transaction)
            break;
        entry.state = State::committed;
        entry.ready = fifo.written;
    }
    nvm_.medium.write_atomically(tc_register(core), bytes_of(transaction), fifo.written);
    if (on_durable_)
        on_durable_(core, transaction, fifo.written);
}

TransactionCaches::Entry* TransactionCaches::issuable(unsigned core) {
    Fifo& fifo = fifos_[core];
    Entry& entry = fifo[fifo.issued];
    if (fifo.issued == fifo.head || (in_sequence_ && entry.stored.sequence != next_write_back_))
        return nullptr;
    const bool may_go =
        entry.state == State::committed || entry.stored.sequence <= overflow_through_;
    return may_go ? &entry : nullptr;
}

Time TransactionCaches::write_undo_record(unsigned core, const Stored& entry, Time now) {
    Fifo& fifo = fifos_[core];
    if (std::exchange(fifo.undo_transaction, entry.transaction) != entry.transaction)
        fifo.undo_records = 0;
    UndoRecord record{entry, 0};
    const Time read = nvm_.read_line(entry.line, record.old.patch.data, now, Traffic::random);
    record.sum = checksum(bytes_of(record.old), fifo.undo_records);
    const Time durable = nvm_.persist({tc_undo_slot(core, fifo.undo_records++), bytes_of(record),
                                       Traffic::random, read, sizeof record - line_size},
                                      now);
    ++overflows_;
    return fifo.undo_durable = std::max(fifo.undo_durable, durable);
}

// Returns when the next entry that a request waits for will be free.
Time TransactionCaches::serve_queues(Time now) {
    Time again = never;
    bool drained = false;
    for (unsigned core = 0; core < fifos_.size(); ++core) {
        const Fifo& fifo = fifos_[core];
        if (!has_requests(core))
            continue;
        if (!std::exchange(drained, true)) {
            take_acknowledgements(now);
            nvm_.settle(never);
        }
        insert_requests(core, now);
        if (has_requests(core) && fifo.tail < fifo.issued)
            again = std::min(again, fifo[fifo.tail].acknowledged);
    }
    return again;
}

Time TransactionCaches::issue(Time now) {
    if (now < next_issue_)
        return next_issue_;
    Time again = serve_queues(now);
    for (unsigned turn = 1; turn <= fifos_.size(); ++turn) {
        const unsigned core = (last_issuer_ + turn) % fifos_.size();
        Entry* entry = issuable(core);
        if (entry == nullptr || entry->ready > now) {
            again = std::min(again, entry == nullptr ? never : entry->ready);
            continue;
        }
        const Stored& stored = entry->stored;
        const Time after = entry->state == State::active ? write_undo_record(core, stored, now) : 0;
        const LineData data = stored.patch.over(nvm_.contents().read_line(stored.line));
        const Time accepted =
            nvm_.post({stored.line, data, Traffic::write_back, after}, now, &entry->acknowledged);
        unanswered_.push_back({entry, tc_slot(core, fifos_[core].issued++ % entries_)});
        ++next_write_back_;
        last_issuer_ = core;
        return next_issue_ = std::max(accepted, now + nvm_.transfer_time());
    }
    return again;
}

bool TransactionCaches::serve_miss(Address address, LineData& data, Time now) const {
    if (filter_[filter_slot(address)] == 0)
        return false;
    bool held = false;
    std::vector<const Stored*> unissued;
    for (const Fifo& fifo : fifos_) {
        for (std::uint64_t position = fifo.tail; position < fifo.requested; ++position) {
            const Entry& entry = fifo[position];
            if (entry.stored.line != address)
                continue;
            held |= entry.acknowledged > now;
            if (position >= fifo.issued)
                unissued.push_back(&entry.stored);
        }
    }
    std::ranges::sort(unissued, {}, &Stored::sequence);
    for (const Stored* entry : unissued)
        entry->patch.apply_to(data);
    return held;
}

Recovered TransactionCaches::recover(const Config& config, Nvm& image) {
    Recovered recovered;
    std::vector<Stored> redo;
    std::vector<Stored> undo;
    const std::size_t slots = config[tc_size] / line_size;
    for (unsigned core = 0; core < max_cores; ++core) {
        const std::uint64_t committed = recovered.units[core] =
            read_record(image, tc_register(core));
        for (std::size_t slot = 0; slot < slots; ++slot) {
            const auto entry = read_record<Stored>(image, tc_slot(core, slot));
            if (entry.sequence != 0 && entry.transaction <= committed)
                redo.push_back(entry);
        }
        for (std::size_t slot = 0;; ++slot) {
            const auto [old, sum] = read_record<UndoRecord>(image, tc_undo_slot(core, slot));
            if (old.transaction <= committed || sum != checksum(bytes_of(old), slot))
                break;
            undo.push_back(old);
        }
    }
    std::ranges::sort(redo, {}, &Stored::sequence);
    std::ranges::sort(undo, std::greater{}, &Stored::sequence);
    for (const auto* entries : {&redo, &undo})
        for (const Stored& entry : *entries)
            entry.patch.apply_to(image.writable_line(entry.line));
    return recovered;
}

}  // namespace pecos::sim
