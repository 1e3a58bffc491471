// SPDX-License-Identifier: MIT
// A full node is split on the way down, so that its parent always has room for the new key.
#include "model/sim/workloads/nodes.hpp"
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

namespace bp = nodes::b_plus;

/// From the last word to the first, so the ranges may overlap if `to` is the higher.
Task move_words(Thread& thread, Address from, Address to, std::uint64_t count) {
    while (count-- > 0) {
        const std::uint64_t word = co_await thread.load_data(from + 8 * count);
        thread.compute(2);
        co_await thread.store(to + 8 * count, word);
    }
}

/// Puts `key` at `index`, with a leaf's value or the child to the right of an inner node's key.
Task insert_in_node(Thread& thread, Address node, bool inner, std::uint64_t index,
                    std::uint64_t key, std::uint64_t slot) {
    const std::uint64_t count = co_await thread.load(node + bp::count);
    const Address slot_address = node + bp::slot(index + (inner ? 1 : 0));
    co_await move_words(thread, node + bp::key(index), node + bp::key(index + 1), count - index);
    co_await move_words(thread, slot_address, slot_address + 8, count - index);
    co_await thread.store(node + bp::key(index), key);
    co_await thread.store(slot_address, slot);
    co_await thread.store(node + bp::count, count + 1);
}

Task split_child(Thread& thread, Address parent, std::uint64_t index, Address node) {
    constexpr std::uint64_t kept = bp::most_keys / 2;
    const std::uint64_t inner = co_await thread.load(node + bp::inner);
    const std::uint64_t separator = co_await thread.load(node + bp::key(kept));
    const std::uint64_t first = kept + inner;  // an inner node's separator moves up; a leaf's stays
    const std::uint64_t moved = bp::most_keys - first;
    Address right = 0;
    co_await thread.allocate(bp::size, right);
    co_await thread.store(right + bp::count, moved);
    co_await thread.store(right + bp::inner, inner);
    co_await move_words(thread, node + bp::key(first), right + bp::key(0), moved);
    co_await move_words(thread, node + bp::slot(first), right + bp::slot(0), moved + inner);
    if (inner == 0) {
        co_await move_words(thread, node + bp::slot(bp::most_keys), right + bp::slot(bp::most_keys),
                            1);
        co_await thread.store(node + bp::slot(bp::most_keys), right);
    }
    co_await thread.store(node + bp::count, kept);
    co_await insert_in_node(thread, parent, true, index, separator, right);
}

/// Gives the tree a first leaf, or a new root above a full one.
Task grow_root(Thread& thread, Address& root) {
    const Address old = root;
    co_await thread.allocate(bp::size, root);
    co_await thread.store(thread.arena + Thread::root_word, root);
    if (old == 0)
        co_return;
    co_await thread.store(root + bp::inner, 1);
    co_await thread.store(root + bp::slot(0), old);
    co_await split_child(thread, root, 0, old);
}

/// How many of the node's keys are at most `key`, and whether the last of those is `key`.
Task search_node(Thread& thread, Address node, std::uint64_t key, std::uint64_t& index,
                 bool& found) {
    std::uint64_t end = co_await thread.load(node + bp::count);
    for (index = 0, found = false; index < end;) {
        const std::uint64_t middle = (index + end) / 2;
        const std::uint64_t probe = co_await thread.load(node + bp::key(middle));
        thread.compute(6);
        found |= probe == key;
        if (probe <= key)
            index = middle + 1;
        else
            end = middle;
    }
}

Task insert_in_b_plus_tree(Thread& thread) {
    const std::uint64_t key = thread.random_key();
    Address node = co_await thread.load(thread.arena + Thread::root_word);
    std::uint64_t count = 0;
    if (node != 0)
        count = co_await thread.load(node + bp::count);
    if (node == 0 || count == bp::most_keys)
        co_await grow_root(thread, node);

    std::uint64_t index = 0;
    bool found = false;
    while (true) {
        co_await search_node(thread, node, key, index, found);
        if (found)  // no key is ever removed, so one in an inner node is in a leaf too
            co_return;
        const std::uint64_t inner = co_await thread.load(node + bp::inner);
        if (inner == 0)
            break;
        const Address child = co_await thread.load(node + bp::slot(index));
        count = co_await thread.load(child + bp::count);
        if (count == bp::most_keys)
            co_await split_child(thread, node, index, child);
        else
            node = child;
    }
    co_await insert_in_node(thread, node, false, index, key, scramble(key));
}

const Workload btree_workload("btree", "looks for a random key in a B+tree, and adds it",
                              insert_in_b_plus_tree);

}  // namespace
}  // namespace pecos::sim
