// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <utility>

// Each workload has `keys` possible keys, of which about half are present. apply(key) searches for
// one, and removes it or else inserts it: so every operation writes, and the size stays steady.
// bytes_per_key is about what a key's share comes to in DRAM. digest() is the same in every memory.
namespace pecos::bench {

inline std::uint64_t scramble(std::uint64_t x) {
    x = (x ^ x >> 31) * 0x9e3779b97f4a7c15;
    return x ^ x >> 29;
}

/// Into [0, range), by the high bits.
inline std::uint64_t reduce(std::uint64_t random, std::uint64_t range) {
    return static_cast<__uint128_t>(random) * range >> 64;
}

template <typename Memory>
class Sps {
public:
    static constexpr const char* name = "sps";
    static constexpr std::uint64_t bytes_per_key = 8;

    Sps(Memory& memory, std::uint64_t keys)
        : memory_(memory), keys_(keys), array_(memory.template make<std::uint64_t>(keys)) {}

    void load(std::uint64_t key) { array_[key] = key; }

    void apply(std::uint64_t key) {
        std::swap(memory_.edit(array_[key]),
                  memory_.edit(array_[reduce(scramble(key + ++swaps_), keys_)]));
    }

    [[nodiscard]] std::uint64_t digest() const {
        std::uint64_t sum = 0;
        for (std::uint64_t i = 0; i < keys_; ++i)
            sum += array_[i] * scramble(i);
        return sum;
    }

private:
    Memory& memory_;
    std::uint64_t keys_;
    std::uint64_t swaps_ = 0;
    typename Memory::template Ref<std::uint64_t> array_;
};

/// An array of linked lists: a hash table's chains, or a graph's adjacency lists.
template <typename Memory, typename Shape>
class Lists {
public:
    static constexpr const char* name = Shape::name;
    static constexpr std::uint64_t bytes_per_key = 16 + 8 / Shape::keys_per_list;

    Lists(Memory& memory, std::uint64_t keys)
        : memory_(memory),
          lists_(keys / Shape::keys_per_list + 1),
          heads_(memory.template make<Link>(lists_)) {}

    void load(std::uint64_t key) {
        if (scramble(key) % 2 == 0)
            apply(key);
    }

    void apply(std::uint64_t key) {
        Link* link = &heads_[Shape::list_of(key, lists_)];
        while (*link && (*link)->key != key)
            link = &(*link)->next;
        if (const Link found = *link) {
            memory_.edit(*link) = found->next;
            memory_.destroy(found);
        } else {
            const Link node = memory_.template make<Node>();
            node->key = key;
            node->value = ~key;
            memory_.edit(*link) = node;
        }
    }

    [[nodiscard]] std::uint64_t digest() const {
        std::uint64_t sum = 0;
        for (std::uint64_t list = 0; list < lists_; ++list) {
            for (Link node = heads_[list]; node; node = node->next)
                sum += scramble(node->key);
        }
        return sum;
    }

private:
    struct Node;
    using Link = typename Memory::template Ref<Node>;
    struct Node {
        Link next;
        std::uint64_t key;
        std::uint64_t value;
    };

    Memory& memory_;
    std::uint64_t lists_;
    typename Memory::template Ref<Link> heads_;
};

struct Hashed {
    static constexpr const char* name = "hashtable";
    static constexpr std::uint64_t keys_per_list = 2;
    static std::uint64_t list_of(std::uint64_t key, std::uint64_t lists) {
        return reduce(scramble(~key), lists);
    }
};

/// A key is an edge. Each vertex has about four of eight.
struct ByVertex {
    static constexpr const char* name = "graph";
    static constexpr std::uint64_t keys_per_list = 8;
    static std::uint64_t list_of(std::uint64_t key, std::uint64_t /*lists*/) {
        return key / keys_per_list;
    }
};

template <typename Memory>
using HashTable = Lists<Memory, Hashed>;
template <typename Memory>
using Graph = Lists<Memory, ByVertex>;

}  // namespace pecos::bench
