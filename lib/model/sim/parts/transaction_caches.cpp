// SPDX-License-Identifier: MIT
#include "model/sim/parts/transaction_caches.hpp"

namespace pecos::sim {
namespace {

const Setting tc_size("tc.size", Unit::size, "4K", "64", "256K", "of each core's FIFO");
const Setting tc_latency("tc.latency", Unit::time, "10.5ns", "1ns", "10us", "of the FIFO's array");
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

TransactionCaches::TransactionCaches(const Config& config, Controller& nvm, unsigned cores)
    : nvm_(nvm),
      latency_(config[tc_latency]),
      in_sequence_(config[control_sequence_ids] != 0),
      waits_for_coherence_(config[control_coherence_first] != 0),
      fifos_(cores) {
    if (config[tc_size] % line_size != 0)
        config.reject({&tc_size}, "the size must be a multiple of 64");
    for (Fifo& fifo : fifos_)
        fifo.ring.resize(config[tc_size] / line_size);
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
    for (Fifo& fifo : fifos_)
        while (fifo.tail < fifo.issued && fifo[fifo.tail].acknowledged <= now)
            fifo[fifo.tail++].state = State::available;
}

bool TransactionCaches::make_room(unsigned core, Time now) {
    Fifo& fifo = fifos_[core];
    const auto almost_full = [&] { return (fifo.head - fifo.tail) * 8 >= fifo.ring.size() * 7; };
    if (almost_full())
        take_acknowledgements(now);
    if (almost_full())
        nvm_.settle(never);
    if (fifo.head - fifo.tail < fifo.ring.size())
        return true;
    // Half of the FIFO at a time, so that a large transaction's overflows overlap.
    if (fifo.issued == fifo.tail)
        overflow_through_ =
            std::max(overflow_through_, fifo[fifo.tail + fifo.ring.size() / 2].stored.sequence);
    return false;
}

void TransactionCaches::request(unsigned core, Address address, Bytes bytes, Time now) {
    Fifo& fifo = fifos_[core];
    fifo.requests.push_back({.transaction = fifo.transaction, .line = line_of(address)});
    fifo.requests.back().patch.set(address, bytes);
    if (!waits_for_coherence_)
        insert(core, now);
}

void TransactionCaches::finish_coherence(unsigned core, Time when) {
    if (waits_for_coherence_)
        insert(core, when);
}

void TransactionCaches::insert(unsigned core, Time when) {
    Fifo& fifo = fifos_[core];
    fifo.written = std::max(fifo.written, when + latency_);
    Entry& entry = fifo[fifo.head];
    entry = {.stored = fifo.requests.front(), .state = State::active, .ready = fifo.written};
    entry.stored.sequence = next_sequence_++;
    fifo.requests.pop_front();
    nvm_.medium.write_atomically(tc_slot(core, fifo.head++ % fifo.ring.size()),
                                 bytes_of(entry.stored), fifo.written);
}

Time TransactionCaches::commit(unsigned core, Time now) {
    Fifo& fifo = fifos_[core];
    fifo.written = std::max(fifo.written, now + latency_);
    for (std::uint64_t position = fifo.head; position > fifo.tail; --position) {
        Entry& entry = fifo[position - 1];
        if (entry.stored.transaction != fifo.transaction)
            break;
        if (entry.state == State::active)
            entry.state = State::committed;
        entry.ready = fifo.written;
    }
    nvm_.medium.write_atomically(tc_register(core), bytes_of(fifo.transaction), fifo.written);
    ++fifo.transaction;
    return fifo.written;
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

Time TransactionCaches::issue(Time now) {
    Time again = never;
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
        unanswered_.push_back({entry, tc_slot(core, entry - fifos_[core].ring.data())});
        ++fifos_[core].issued;
        ++next_write_back_;
        last_issuer_ = core;
        return std::max(accepted, now + nvm_.transfer_time());
    }
    return again;
}

bool TransactionCaches::serve_miss(Address address, LineData& data, Time now) const {
    bool held = false;
    std::vector<const Stored*> unissued;
    for (const Fifo& fifo : fifos_) {
        std::size_t slot = fifo.tail % fifo.ring.size();
        for (std::uint64_t position = fifo.tail; position < fifo.head; ++position) {
            const Entry& entry = fifo.ring[slot];
            slot = slot + 1 == fifo.ring.size() ? 0 : slot + 1;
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
