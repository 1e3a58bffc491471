// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <cstdint>
#include <new>
#include <string_view>
#include <type_traits>
#include <typeinfo>

namespace pecos {

/// What is known of the type of a root or a named object. The templates make it of a C++ type.
struct ObjectType {
    std::string_view name;
    std::size_t size = 0;
    std::size_t alignment = alignof(std::max_align_t);
    /// Of its layout, from 1 on. Raise it when the fields change, and convert what is stored.
    std::uint32_t version = 1;
    /// Without it a new object is zeros.
    void (*construct)(void*) = nullptr;
    void (*destroy)(void*) = nullptr;

    /// Enough to find one, but not to make or destroy it.
    template <typename T>
    static ObjectType of(std::uint32_t version) {
        static_assert(!std::is_polymorphic_v<T>, "a vtable pointer does not survive a restart");
        return {typeid(T).name(), sizeof(T), alignof(T), version};
    }
    template <typename T>
    static ObjectType to_make(std::uint32_t version) {
        ObjectType type = of<T>(version);
        type.construct = [](void* at) { ::new (at) T(); };
        return type;
    }
    template <typename T>
    static ObjectType to_destroy(std::uint32_t version) {
        ObjectType type = of<T>(version);
        type.destroy = [](void* at) { static_cast<T*>(at)->~T(); };
        return type;
    }
};

/// The root is the object of this name.
inline constexpr std::string_view root_name = "";

}  // namespace pecos
