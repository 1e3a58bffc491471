// SPDX-License-Identifier: MIT
// The standard containers, with their elements in a region's heap.
#pragma once

#include <cstddef>
#include <deque>
#include <functional>
#include <limits>
#include <list>
#include <map>
#include <new>
#include <set>
#include <string>
#include <string_view>
#include <type_traits>
#include <unordered_map>
#include <unordered_set>
#include <vector>

namespace pecos {

namespace detail {
void* allocate(std::size_t size, std::size_t alignment, const void* allocator);
void deallocate(void* memory) noexcept;
void deallocate(void* memory, const void* allocator) noexcept;
/// A copy of the allocator `origin` is about to allocate or free.
void stand_in_for(const void* origin) noexcept;
/// That origin, once; otherwise `allocator` itself.
const void* origin_of(const void* allocator) noexcept;
bool is_in_another_region(const void* memory, const void* than) noexcept;
}  // namespace detail

/// Allocates in the region that the container itself lies in. For a container elsewhere, such as a
/// temporary, that is the region of the thread's innermost section, or else the only open region.
template <typename T>
struct Allocator {
    using value_type = T;
    using is_always_equal = std::true_type;

    Allocator() = default;
    template <typename Other>
    Allocator([[maybe_unused]] const Allocator<Other>& other) noexcept {
        // Hash tables and deques allocate their arrays of pointers through a copy on the stack.
        if constexpr (std::is_pointer_v<T>)
            detail::stand_in_for(&other);
    }

    [[nodiscard]] T* allocate(std::size_t count) {
        static_assert(!std::is_polymorphic_v<T>, "a vtable pointer does not survive a restart");
        constexpr std::size_t size = sizeof(T[1]);
        if (count > std::numeric_limits<std::size_t>::max() / size)
            throw std::bad_array_new_length();
        return static_cast<T*>(detail::allocate(count * size, alignof(T), container()));
    }
    void deallocate(T* memory, std::size_t /*count*/) noexcept {
        detail::deallocate(memory, container());
    }

    /// A string that is moved in from another region is copied instead.
    template <typename Text>
    requires std::is_same_v<Text, std::basic_string<char, std::char_traits<char>, Allocator<char>>>
    void construct(Text* at, std::type_identity_t<Text>&& text) {
        if (detail::is_in_another_region(text.data(), at))
            ::new (static_cast<void*>(at)) Text(text);
        else
            ::new (static_cast<void*>(at)) Text(std::move(text));
    }

    template <typename Other>
    bool operator==(const Allocator<Other>& /*other*/) const noexcept {
        return true;
    }

private:
    [[nodiscard]] const void* container() const noexcept {
        return std::is_pointer_v<T> ? detail::origin_of(this) : this;
    }
};

using string = std::basic_string<char, std::char_traits<char>, Allocator<char>>;
template <typename T>
using vector = std::vector<T, Allocator<T>>;
template <typename T>
using deque = std::deque<T, Allocator<T>>;
template <typename T>
using list = std::list<T, Allocator<T>>;
template <typename Key, typename Less = std::less<>>
using set = std::set<Key, Less, Allocator<Key>>;
template <typename Key, typename Value, typename Less = std::less<>>
using map = std::map<Key, Value, Less, Allocator<std::pair<const Key, Value>>>;
template <typename Key, typename Hash = std::hash<Key>, typename Equal = std::equal_to<>>
using unordered_set = std::unordered_set<Key, Hash, Equal, Allocator<Key>>;
template <typename Key, typename Value, typename Hash = std::hash<Key>,
          typename Equal = std::equal_to<>>
using unordered_map =
    std::unordered_map<Key, Value, Hash, Equal, Allocator<std::pair<const Key, Value>>>;

}  // namespace pecos

/// Transparent, so that a look-up by std::string_view allocates nothing.
template <>
struct std::hash<pecos::string> {
    using is_transparent = void;
    // Not noexcept: libstdc++ then keeps each hash in its node.
    std::size_t operator()(std::string_view text) const {
        return std::hash<std::string_view>{}(text);
    }
};
