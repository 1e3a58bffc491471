// SPDX-License-Identifier: MIT
#pragma once

#include <bit>
#include <utility>
#include <vector>

#include "model/line.hpp"

namespace pecos::model {

/// A flat hash table from addresses (any but `no_address`) to values. Unlike std::unordered_map it
/// copies with one allocation and iterates in the same order everywhere, as a seeded model must.
/// Inserting and erasing move the values.
template <typename Value>
class AddressMap {
public:
    [[nodiscard]] std::size_t size() const { return size_; }
    [[nodiscard]] bool empty() const { return size_ == 0; }

    [[nodiscard]] const Value* find(Address key) const {
        const Slot& slot = slots_[probe(key)];
        return slot.key == key ? &slot.value : nullptr;
    }
    [[nodiscard]] Value* find(Address key) {
        return const_cast<Value*>(std::as_const(*this).find(key));
    }

    void prefetch(Address key) const { host_prefetch(&slots_[home(key)]); }

    Value& operator[](Address key) {
        std::size_t index = probe(key);
        if (slots_[index].key != key) {
            if (++size_ * 2 > slots_.size()) {
                grow();
                index = probe(key);
            }
            slots_[index].key = key;
        }
        return slots_[index].value;
    }

    void erase(Address key) {
        std::size_t hole = probe(key);
        if (slots_[hole].key != key)
            return;
        // Pull back each later slot whose search would otherwise stop at the hole.
        for (std::size_t i = wrap(hole + 1); slots_[i].key != no_address; i = wrap(i + 1)) {
            if (wrap(i - home(slots_[i].key)) >= wrap(i - hole)) {
                slots_[hole] = std::move(slots_[i]);
                hole = i;
            }
        }
        slots_[hole] = {};
        --size_;
    }

    void clear() { *this = {}; }

    /// Calls visit(key, value), which must neither insert nor erase.
    template <typename Visit>
    void for_each(Visit&& visit) const {
        for (const Slot& slot : slots_)
            if (slot.key != no_address)
                visit(slot.key, slot.value);
    }

private:
    struct Slot {
        Address key = no_address;
        Value value{};
    };

    [[nodiscard]] std::size_t wrap(std::size_t index) const { return index & (slots_.size() - 1); }

    // The size seeds the hash: filling one table in another's order would otherwise cluster.
    [[nodiscard]] std::size_t home(Address key) const {
        std::uint64_t hash = (key + slots_.size()) * 0x9e3779b97f4a7c15;
        hash = (hash ^ (hash >> 32)) * 0xd6e8feb86659fd93;
        return hash >> (64 - std::countr_zero(slots_.size()));
    }

    [[nodiscard]] std::size_t probe(Address key) const {
        std::size_t index = home(key);
        while (slots_[index].key != key && slots_[index].key != no_address)
            index = wrap(index + 1);
        return index;
    }

    void grow() {
        std::vector<Slot> old = std::exchange(slots_, std::vector<Slot>(slots_.size() * 2));
        for (Slot& slot : old)
            if (slot.key != no_address)
                slots_[probe(slot.key)] = std::move(slot);
    }

    std::vector<Slot> slots_ = std::vector<Slot>(8);
    std::size_t size_ = 0;
};

}  // namespace pecos::model
