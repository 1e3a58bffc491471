// SPDX-License-Identifier: MIT
// The workloads that index an array: a hash table, a graph's adjacency lists, and swaps.
#include "model/sim/workloads/nodes.hpp"
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

Task insert_in_list(Thread& thread, Address head, std::uint64_t key, bool with_value) {
    namespace list = nodes::list;
    const Address first = co_await thread.load(head);
    // NOLINTNEXTLINE(bugprone-infinite-loop): the check does not look into coroutines
    for (Address node = first; node != 0;) {
        const std::uint64_t found = co_await thread.load(node + list::key);
        thread.compute(4);
        if (found == key)
            co_return;
        node = co_await thread.load(node + list::next);
    }
    Address node = 0;
    co_await thread.allocate(list::size, node);
    co_await thread.store(node + list::key, key);
    co_await thread.store(node + list::next, first);
    if (with_value)
        co_await thread.store(node + list::value, scramble(key));
    co_await thread.store(head, node);
}

Task insert_in_hash_table(Thread& thread) {
    const std::uint64_t key = thread.random_key();
    thread.compute(12);
    const std::uint64_t bucket = scramble(key) % (thread.shared().keys / 2);
    return insert_in_list(thread, thread.arena + Thread::table + 8 * bucket, key, true);
}

Task add_edge(Thread& thread) {
    const std::uint64_t from = thread.random_key() - 1;
    const std::uint64_t to = thread.random_key();
    return insert_in_list(thread, thread.arena + Thread::table + 8 * from, to, false);
}

// An element is stored XOR its index, so that zeroed memory holds distinct elements.
Task swap_elements(Thread& thread) {
    const Address array = thread.arena + Thread::table;
    const std::uint64_t i = thread.random_key() - 1;
    std::uint64_t j = i;
    while (j == i)
        j = thread.random_key() - 1;
    const std::uint64_t one = co_await thread.load_data(array + 8 * i);
    const std::uint64_t other = co_await thread.load_data(array + 8 * j);
    co_await thread.store(array + 8 * i, other ^ j ^ i);
    co_await thread.store(array + 8 * j, one ^ i ^ j);
}

const Workload hashtable_workload("hashtable", "adds a random key to a chained hash table",
                                  insert_in_hash_table);
const Workload graph_workload("graph", "adds a random edge to adjacency lists", add_edge);
const Workload sps_workload("sps", "swaps two random elements of an array", swap_elements);

}  // namespace
}  // namespace pecos::sim
