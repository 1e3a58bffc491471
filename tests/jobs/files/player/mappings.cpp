// SPDX-License-Identifier: MIT
// Moves on shared mappings, which outlive descriptors, names and truncation.
#include <sys/mman.h>
#include <algorithm>

#include "tests/jobs/files/player/player.hpp"

namespace pecos::player {
namespace {

constexpr std::size_t most_mappings = 3;

void unmap_oldest(Player& p) {
    if (p.mappings.empty())
        return;
    const Mapping mapping = p.mappings.front();
    p.mappings.erase(p.mappings.begin());
    p.touch(mapping.node);
    must(::munmap(mapping.memory.data(), mapping.memory.size()), "munmap");
    --mapping.node->mappings;
    // Whether a store moved the mtime depends on whether it faulted, which differs between runs.
    if (const auto entry = p.find(mapping.node))
        must(::utimensat(AT_FDCWD, p.absolute(*entry).c_str(), nullptr, 0), "utimensat");
}

void map_file(Player& p) {
    const auto file =
        p.pick([](const Entry& entry) { return entry.node->is_file() && entry.node->size() > 0; });
    if (!file)
        return;
    if (p.mappings.size() == most_mappings)
        unmap_oldest(p);
    const HandlePtr handle = p.open(*file, O_RDWR);
    const std::size_t size = file->node->size();
    const std::size_t offset = p.random.one_in(2) ? 0 : p.random.below(size) / block * block;
    const std::size_t length = whole_pages(p.random.one_in(2) ? size - offset : p.pick_length());
    const bool writable = !p.random.one_in(3);
    p.touch(file->node);
    void* memory = ::mmap(nullptr, length, PROT_READ | (writable ? PROT_WRITE : 0), MAP_SHARED,
                          handle->fd(), offset);
    if (memory == MAP_FAILED)
        fail_errno("mmap failed");
    ++file->node->mappings;
    p.mappings.push_back({file->node, {static_cast<char*>(memory), length}, offset, writable});
    if (p.random.one_in(4))
        p.keep(handle);
}

Mapping* pick_mapping(Player& p) {
    return p.mappings.empty() ? nullptr : &p.mappings[p.random.below(p.mappings.size())];
}

void store(Player& p) {
    const Mapping* mapping = pick_mapping(p);
    if (mapping == nullptr || !mapping->writable || mapping->backed().empty())
        return;
    const std::span<char> memory = mapping->backed();
    const std::size_t at = p.random.below(memory.size());
    const std::string bytes = p.random.bytes(std::min(p.pick_length(), memory.size() - at));
    p.touch(mapping->node);
    std::ranges::copy(bytes, memory.begin() + at);
    mapping->node->put(mapping->offset + at, bytes);
    if (p.random.one_in(40))
        must(::msync(memory.data(), memory.size(), MS_SYNC), "msync");
}

void toggle_protection(Player& p) {
    if (Mapping* mapping = pick_mapping(p)) {
        mapping->writable = !mapping->writable || p.random.one_in(2);
        p.announce(mapping->node);
        must(::mprotect(mapping->memory.data(), mapping->memory.size(),
                        PROT_READ | (mapping->writable ? PROT_WRITE : 0)),
             "mprotect");
    }
}

void remap(Player& p) {
    if (Mapping* mapping = pick_mapping(p)) {
        const std::size_t length = whole_pages(p.pick_length());
        p.announce(mapping->node);
        void* memory =
            ::mremap(mapping->memory.data(), mapping->memory.size(), length, MREMAP_MAYMOVE);
        if (memory == MAP_FAILED)
            fail_errno("mremap failed");
        mapping->memory = {static_cast<char*>(memory), length};
    }
}

}  // namespace

void unmap_all(Player& player) {
    while (!player.mappings.empty())
        unmap_oldest(player);
}

std::vector<Move> mapping_moves() {
    return {{"mmap", 3, map_file},
            {"store", 16, store},
            {"mprotect", 3, toggle_protection},
            {"mremap", 1, remap},
            {"munmap", 2, unmap_oldest}};
}

}  // namespace pecos::player
