// SPDX-License-Identifier: MIT
#include "model/sim/workloads/nodes.hpp"
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

namespace rb = nodes::red_black;

/// Moves `node` down to `side`, and its other child up into its place.
Task rotate_tree(Thread& thread, Address node, unsigned side) {
    const Address risen = co_await thread.load(node + rb::child(1 - side));
    const Address moved = co_await thread.load(risen + rb::child(side));
    const Address parent = co_await thread.load(node + rb::parent);
    thread.compute(8);
    co_await thread.store(node + rb::child(1 - side), moved);
    if (moved != 0)
        co_await thread.store(moved + rb::parent, node);
    Address link = thread.arena + Thread::root_word;
    if (parent != 0) {
        const Address left = co_await thread.load(parent + rb::child(0));
        link = parent + rb::child(left == node ? 0 : 1);
    }
    co_await thread.store(link, risen);
    co_await thread.store(risen + rb::parent, parent);
    co_await thread.store(risen + rb::child(side), node);
    co_await thread.store(node + rb::parent, risen);
}

Task rebalance_tree(Thread& thread, Address node) {
    while (true) {
        Address parent = co_await thread.load(node + rb::parent);
        thread.compute(6);
        if (parent == 0) {
            co_await thread.store(node + rb::red, 0);
            co_return;
        }
        const std::uint64_t parent_red = co_await thread.load(parent + rb::red);
        if (parent_red == 0)
            co_return;
        const Address grandparent = co_await thread.load(parent + rb::parent);
        const Address left = co_await thread.load(grandparent + rb::child(0));
        const unsigned side = left == parent ? 0 : 1;
        const Address uncle = co_await thread.load(grandparent + rb::child(1 - side));
        std::uint64_t uncle_red = 0;
        if (uncle != 0)
            uncle_red = co_await thread.load(uncle + rb::red);
        co_await thread.store(grandparent + rb::red, 1);
        if (uncle_red != 0) {
            co_await thread.store(parent + rb::red, 0);
            co_await thread.store(uncle + rb::red, 0);
            node = grandparent;
            continue;
        }
        const Address inner = co_await thread.load(parent + rb::child(1 - side));
        if (inner == node) {
            co_await rotate_tree(thread, parent, side);
            parent = node;
        }
        co_await thread.store(parent + rb::red, 0);
        co_await rotate_tree(thread, grandparent, 1 - side);
        co_return;
    }
}

Task insert_in_red_black_tree(Thread& thread) {
    const std::uint64_t key = thread.random_key();
    Address parent = 0;
    Address link = thread.arena + Thread::root_word;
    Address node = co_await thread.load(link);
    while (node != 0) {
        const std::uint64_t found = co_await thread.load(node + rb::key);
        thread.compute(5);
        if (found == key)
            co_return;
        parent = node;
        link = node + rb::child(key < found ? 0 : 1);
        node = co_await thread.load(link);
    }
    co_await thread.allocate(rb::size, node);
    co_await thread.store(node + rb::key, key);
    co_await thread.store(node + rb::value, scramble(key));
    co_await thread.store(node + rb::parent, parent);
    co_await thread.store(node + rb::red, 1);
    co_await thread.store(link, node);
    co_await rebalance_tree(thread, node);
}

const Workload rbtree_workload("rbtree", "looks for a random key in a red-black tree, and adds it",
                               insert_in_red_black_tree);

}  // namespace
}  // namespace pecos::sim
