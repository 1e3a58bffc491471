// SPDX-License-Identifier: MIT
#pragma once

#include <map>
#include <optional>
#include <pecos/object_type.hpp>
#include <vector>

#include "region/heap.hpp"

namespace pecos::region {

/// A block of the heap that describes a named object. Its name follows it.
struct ObjectRecord {
    std::uint64_t next;
    std::uint64_t place;
    std::uint64_t size;
    std::uint64_t alignment;
    std::uint32_t type_checksum;
    std::uint32_t version;
    std::uint32_t name_length;
    std::array<char, 148> type;
};
static_assert(offsetof(ObjectRecord, type) == 44 && sizeof(ObjectRecord) == 192);

/// The root and the named objects of a heap. It allocates nothing, and is for one thread at a time
/// unless none changes it.
class Objects {
public:
    struct Stored {
        std::byte* memory;
        /// Its name may be cut short.
        ObjectType type;
        std::uint32_t type_checksum;
    };

    /// Throws if their list is damaged.
    Objects(const Heap& heap, std::string region);

    [[nodiscard]] std::optional<Stored> find(std::string_view name) const;
    /// Null if there is none. Throws if it is of another type.
    [[nodiscard]] void* find(std::string_view name, const ObjectType& type) const;
    [[nodiscard]] std::uint32_t version_of(std::string_view name) const;
    [[nodiscard]] std::vector<std::string> names() const;
    /// Such as "the root of region "r"".
    [[nodiscard]] std::string describe(std::string_view name) const;
    /// Throws unless `stored` has the layout of `type`, whatever that is called now.
    void require_layout(std::string_view name, const Stored& stored, const ObjectType& type) const;

    /// What add() needs for its record: 0 for the root. Throws if there can be no such object.
    static std::size_t record_size(std::string_view name, const ObjectType& type);
    void add(std::string_view name, void* record, const void* memory, const ObjectType& type);
    void replace(std::string_view name, const void* memory, const ObjectType& type);
    /// Returns its record, or null for the root.
    void* remove(std::string_view name);

private:
    [[nodiscard]] ObjectRecord& record_at(std::uint64_t place) const {
        return *reinterpret_cast<ObjectRecord*>(heap_.base() + place);
    }
    [[noreturn]] void refuse_type(std::string_view name, const Stored& stored,
                                  const ObjectType& type) const;

    const Heap& heap_;
    std::string region_;
    std::map<std::string, ObjectRecord*, std::less<>> records_;
};

}  // namespace pecos::region
