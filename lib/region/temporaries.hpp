// SPDX-License-Identifier: MIT
// When a region fails, its heap goes back to the persisted epoch. A container outside the region
// does not, and so may hold a block that the heap has never given out, or has given to another.
#pragma once

#include <pecos/pecos.hpp>
#include <unordered_map>

#include "region/heap.hpp"

namespace pecos::region {

/// The blocks that containers outside a region have taken since its persisted epoch. The caller
/// holds the heap's lock.
class Temporaries {
public:
    void add(const void* block, std::size_t size, Epoch executing, Epoch persisted);
    void remove(const void* block) {
        if (!blocks_.empty())
            blocks_.erase(reinterpret_cast<std::uintptr_t>(block));
    }

    /// As a failed region closes: keeps, for this process, what such containers still hold.
    void leave_behind(const Heap& heap, Epoch persisted);
    /// As it opens again: allocates those blocks anew, in their places and with their contents.
    /// Throws if that cannot make their containers whole.
    void take_back(Heap& heap, std::uint64_t limit, Epoch executing, const std::string& region);

    /// Call for each block that a container frees. True if the heap must not hear of it, since the
    /// container may have it from before a failure.
    static bool absorbs_free(const void* block, bool region_is_open, bool container_is_outside);

private:
    struct Taken {
        std::size_t size;
        Epoch epoch;
    };

    void forget_up_to(Epoch persisted);
    /// For each 16 bytes of the heap: whether data that is no temporary's leads to a block there.
    [[nodiscard]] std::vector<bool> find_owned(const Heap& heap) const;

    std::unordered_map<std::uintptr_t, Taken> blocks_;
    Epoch forgotten_ = 0;
};

}  // namespace pecos::region
