// SPDX-License-Identifier: MIT
// What the library owes to a program that is built with a sanitizer, while it is not itself.
#pragma once

#include <cstddef>
#include <cstring>
#include <span>

#if defined(__SANITIZE_ADDRESS__)
#define PECOS_HAS_ADDRESS_SANITIZER
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define PECOS_HAS_ADDRESS_SANITIZER
#endif
#endif

extern "C" {
[[gnu::weak]] void __tsan_acquire(void* lock);
[[gnu::weak]] void __tsan_release(void* lock);
[[gnu::weak]] void __asan_poison_memory_region(const volatile void* memory, std::size_t size);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void* memory, std::size_t size);
}

namespace pecos::region::sanitizers {

inline bool watches_threads() {
    return __tsan_acquire != nullptr;
}

inline bool watches_addresses() {
    return __asan_poison_memory_region != nullptr;
}

inline bool is_any_present() {
    return watches_threads() || watches_addresses();
}

/// ThreadSanitizer cannot see a lock that is made of our atomics.
inline void note_locked(void* lock) {
    if (watches_threads())
        __tsan_acquire(lock);
}

inline void note_unlocking(void* lock) {
    if (watches_threads())
        __tsan_release(lock);
}

/// AddressSanitizer then reports each access, unless it is built into the heap's own code too.
inline void poison([[maybe_unused]] std::span<const std::byte> bytes) {
#ifndef PECOS_HAS_ADDRESS_SANITIZER
    if (watches_addresses())
        __asan_poison_memory_region(bytes.data(), bytes.size());
#endif
}

inline void unpoison(std::span<const std::byte> bytes) {
    if (watches_addresses())
        __asan_unpoison_memory_region(bytes.data(), bytes.size());
}

/// A sanitizer replaces memcpy(), and would judge a cut's reading as if it were the program's.
inline std::byte* copy_unseen(std::byte* to, const std::byte* from, std::size_t length) {
    if (!is_any_present())
        return static_cast<std::byte*>(std::memcpy(to, from, length));
    std::byte* next = to;
    asm volatile("rep movsb" : "+D"(next), "+S"(from), "+c"(length) : : "memory");
    return to;
}

}  // namespace pecos::region::sanitizers
