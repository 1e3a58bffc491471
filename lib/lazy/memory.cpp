// SPDX-License-Identifier: MIT
#include "lazy/memory.hpp"

#include <atomic>

namespace pecos::lazy {
namespace {

std::atomic_ref<std::uint64_t> word_at(std::span<std::byte> bytes, std::uint64_t offset) {
    return std::atomic_ref(*reinterpret_cast<std::uint64_t*>(&bytes[offset]));
}

}  // namespace

void Memory::attach(media::Medium& medium, std::span<std::byte> bytes) {
    medium_ = &medium;
    bytes_ = bytes;
}

bool Memory::holds(Place place) const {
    const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(place.data()) -
                                  reinterpret_cast<std::uintptr_t>(bytes_.data());
    return offset <= bytes_.size() && place.size() <= bytes_.size() - offset;
}

std::uint64_t Memory::load_word(std::uint64_t offset) const {
    return word_at(bytes_, offset).load(std::memory_order_acquire);
}

Memory::Place Memory::store_word(std::uint64_t offset, std::uint64_t value) {
    word_at(bytes_, offset).store(value, std::memory_order_release);
    const Place place = bytes_.subspan(offset, sizeof value);
    stored(place);
    return place;
}

MirroredMemory::MirroredMemory(media::Medium& medium, std::uint64_t size) : copy_(size) {
    medium.load(0, copy_);
    attach(medium, copy_);
}

void MirroredMemory::loaded(Place place) {
    if (!holds(place))
        return;
    discarded_.resize(std::max(discarded_.size(), place.size()));
    medium().load(offset_of(place), std::span(discarded_).first(place.size()));
}

}  // namespace pecos::lazy
