// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <array>
#include <optional>

#include "tests/bench/structures/simple_structures.hpp"

namespace pecos::bench {

template <typename Memory>
class RedBlackTree {
public:
    static constexpr const char* name = "rbtree";
    static constexpr std::uint64_t bytes_per_key = 24;

    RedBlackTree(Memory& memory, std::uint64_t /*keys*/)
        : memory_(memory), head_(memory.template make<Node>()) {}

    void load(std::uint64_t key) {
        if (scramble(key) % 2 == 0)
            apply(key);
    }

    void apply(std::uint64_t key) {
        depth_ = 0;
        push(head_, 0);
        Link node = head_->child[0];
        for (; node && node->key != key; node = node->child[path_[depth_ - 1].side])
            push(node, key > node->key);
        node ? remove(node) : insert(key);
    }

    [[nodiscard]] std::uint64_t digest() const { return digest(head_->child[0]); }

private:
    struct Node;
    using Link = typename Memory::template Ref<Node>;
    struct Node {
        std::array<Link, 2> child;
        std::uint64_t key;
        std::uint64_t value;
        bool red;
    };
    struct Turn {
        Link node;
        int side;
    };

    static bool is_red(Link node) { return node && node->red; }
    static std::uint64_t digest(Link node) {
        return node ? digest(node->child[0]) + scramble(node->key) + digest(node->child[1]) : 0;
    }

    void push(Link node, int side) { path_[depth_++] = {node, side}; }
    void paint(Link node, bool red) {
        if (node->red != red)
            memory_.edit(node->red) = red;
    }
    void hang(const Turn& from, Link node) { memory_.edit(from.node->child[from.side]) = node; }

    /// Lowers `node` to `side`, and returns the child that takes its place under `from`.
    Link rotate(const Turn& from, Link node, int side) {
        const Link risen = node->child[1 - side];
        hang({node, 1 - side}, risen->child[side]);
        hang({risen, side}, node);
        hang(from, risen);
        return risen;
    }

    void insert(std::uint64_t key) {
        const Link node = memory_.template make<Node>();
        *node = {{}, key, ~key, true};
        hang(path_[depth_ - 1], node);
        for (; depth_ >= 3 && path_[depth_ - 1].node->red; depth_ -= 2) {
            const Turn parent = path_[depth_ - 1];
            const Turn grand = path_[depth_ - 2];
            paint(grand.node, true);
            if (const Link uncle = grand.node->child[1 - grand.side]; is_red(uncle)) {
                paint(uncle, false);
                paint(parent.node, false);
                continue;
            }
            if (parent.side != grand.side)
                rotate(grand, parent.node, grand.side);
            paint(rotate(path_[depth_ - 3], grand.node, 1 - grand.side), false);
            break;
        }
        paint(head_->child[0], false);
    }

    void remove(Link node) {
        if (node->child[0] && node->child[1]) {
            const Link kept = node;
            push(node, 1);
            for (node = node->child[1]; node->child[0]; node = node->child[0])
                push(node, 0);
            memory_.edit(kept->key) = node->key;
            memory_.edit(kept->value) = node->value;
        }
        const Link orphan = node->child[node->child[0] ? 0 : 1];
        const bool was_black = !node->red;
        hang(path_[depth_ - 1], orphan);
        memory_.destroy(node);
        if (orphan)
            paint(orphan, false);
        else if (was_black)
            restore_black_height();
    }

    void restore_black_height() {
        for (; depth_ >= 2; --depth_) {
            const auto [parent, side] = path_[depth_ - 1];
            if (parent->child[1 - side]->red) {
                const Link risen = rotate(path_[depth_ - 2], parent, side);
                paint(risen, false);
                paint(parent, true);
                path_[depth_ - 1] = {risen, side};
                push(parent, side);
            }
            const Link sibling = parent->child[1 - side];
            if (!is_red(sibling->child[0]) && !is_red(sibling->child[1])) {
                paint(sibling, true);
                if (parent->red)
                    return paint(parent, false);
                continue;
            }
            if (!is_red(sibling->child[1 - side]))
                rotate({parent, 1 - side}, sibling, 1 - side);
            const Link risen = rotate(path_[depth_ - 2], parent, side);
            paint(risen, parent->red);
            paint(parent, false);
            return paint(risen->child[1 - side], false);
        }
    }

    Memory& memory_;
    Link head_;  ///< its left child is the root
    std::array<Turn, 130> path_{};
    int depth_ = 0;
};

/// A B+ tree. Like many in use, it does not merge leaves that shrink.
template <typename Memory>
class BTree {
public:
    static constexpr const char* name = "btree";
    static constexpr std::uint64_t bytes_per_key = 18;

    BTree(Memory& memory, std::uint64_t /*keys*/)
        : memory_(memory), root_(memory.template make<Link>()) {
        *root_ = memory.template make<Node>();
    }

    void load(std::uint64_t key) {
        if (scramble(key) % 2 == 0)
            apply(key);
    }

    void apply(std::uint64_t key) {
        const auto split = apply(*root_, key);
        if (!split)
            return;
        const Link root = memory_.template make<Node>();
        root->height = (*root_)->height + 1;
        root->count = 2;
        root->entries[0] = {0, {.child = *root_}};
        root->entries[1] = *split;
        memory_.edit(*root_) = root;
    }

    [[nodiscard]] std::uint64_t digest() const { return digest(*root_); }

private:
    struct Node;
    using Link = typename Memory::template Ref<Node>;
    struct Entry {
        std::uint64_t key;
        union {
            Link child;
            std::uint64_t value;
        } held;
    };
    struct Node {
        std::uint32_t count;
        std::uint32_t height;
        std::array<Entry, 16> entries;
    };

    static std::uint64_t digest(Link node) {
        std::uint64_t sum = 0;
        for (std::uint32_t i = 0; i < node->count; ++i)
            sum += node->height == 0 ? scramble(node->entries[i].key)
                                     : digest(node->entries[i].held.child);
        return sum;
    }

    /// Returns the entry for a new right neighbour, if the node has split.
    std::optional<Entry> apply(Link link, std::uint64_t key) {
        Node& node = *link;
        std::uint32_t after = 0;
        while (after < node.count && node.entries[after].key <= key)
            ++after;

        std::optional<Entry> added = Entry{key, {.value = ~key}};
        if (node.height != 0) {
            added = apply(node.entries[after - 1].held.child, key);
        } else if (after != 0 && node.entries[after - 1].key == key) {
            memory_.edit(node);
            std::copy(node.entries.begin() + after, node.entries.begin() + node.count--,
                      node.entries.begin() + after - 1);
            added.reset();
        }
        return added ? insert(memory_.edit(node), after, *added) : std::nullopt;
    }

    std::optional<Entry> insert(Node& node, std::uint32_t at, const Entry& entry) {
        std::copy_backward(node.entries.begin() + at, node.entries.begin() + node.count,
                           node.entries.begin() + node.count + 1);
        node.entries[at] = entry;
        if (++node.count < node.entries.size())
            return std::nullopt;
        const Link right = memory_.template make<Node>();
        right->height = node.height;
        right->count = node.count /= 2;
        std::copy(node.entries.begin() + node.count, node.entries.end(), right->entries.begin());
        return Entry{right->entries[0].key, {.child = right}};
    }

    Memory& memory_;
    typename Memory::template Ref<Link> root_;
};

}  // namespace pecos::bench
