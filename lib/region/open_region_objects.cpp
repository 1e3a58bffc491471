// SPDX-License-Identifier: MIT
// Making, converting and removing the root and the named objects of an OpenRegion.
#include <cstring>

#include "region/open_region.hpp"
#include "support/fail.hpp"
#include "support/zeros.hpp"

namespace pecos::region {
namespace {

/// Writes only where it must: this is one section, and the object may be larger than RAM.
void clear(std::span<std::byte> bytes) {
    for (std::size_t at = 0; at < bytes.size(); at += PECOS_PAGE_SIZE) {
        const auto page =
            bytes.subspan(at, std::min<std::size_t>(PECOS_PAGE_SIZE, bytes.size() - at));
        if (!is_zero(page))
            std::memset(page.data(), 0, page.size());
    }
}

}  // namespace

/// Inside a section, in which the program's temporaries allocate here, and alone.
class OpenRegion::ObjectAccess {
public:
    explicit ObjectAccess(OpenRegion& region)
        : entered_(region.gate_),
          lock_(region.objects_mutex_),
          outer_(std::exchange(innermost, &region)) {}
    ObjectAccess(const ObjectAccess&) = delete;
    ~ObjectAccess() { innermost = outer_; }

private:
    Entered entered_;
    std::lock_guard<std::recursive_mutex> lock_;
    OpenRegion* outer_;
};

void* OpenRegion::make_object(const ObjectType& type) {
    void* memory = allocate(type.size, type.alignment);
    try {
        if (type.construct != nullptr)
            type.construct(memory);
        else
            clear({static_cast<std::byte*>(memory), type.size});
    } catch (...) {
        // A constructor that throws has given back what it took.
        deallocate(memory);
        throw;
    }
    return memory;
}

void OpenRegion::destroy_object(void* memory, const ObjectType& type) {
    if (type.destroy != nullptr)
        type.destroy(memory);
    if (!deallocate(memory))
        pecos::fail(ErrorKind::damaged, "an object had been freed already");
}

void* OpenRegion::object(std::string_view name, const ObjectType& type) {
    const ObjectAccess access(*this);
    if (void* found = objects_.find(name, type))
        return found;
    const std::size_t record_size = Objects::record_size(name, type);
    void* record = record_size != 0 ? allocate(record_size, alignof(ObjectRecord)) : nullptr;
    try {
        void* memory = make_object(type);
        objects_.add(name, record, memory, type);
        return memory;
    } catch (...) {
        deallocate(record);
        throw;
    }
}

void* OpenRegion::find(std::string_view name, const ObjectType& type) {
    const ObjectAccess access(*this);
    return objects_.find(name, type);
}

bool OpenRegion::remove(std::string_view name, const ObjectType& type) {
    const ObjectAccess access(*this);
    void* memory = objects_.find(name, type);
    if (memory == nullptr)
        return false;
    try {
        deallocate(objects_.remove(name));
        destroy_object(memory, type);
    } catch (...) {
        fail(Error(ErrorKind::failed, "the removal of an object was broken off"));
        throw;
    }
    return true;
}

bool OpenRegion::convert(std::string_view name, const ObjectType& from, const ObjectType& to,
                         const std::function<void(void*, void*)>& fill) {
    if (from.version == 0 || to.version <= from.version)
        pecos::fail(ErrorKind::invalid,
                    "cannot convert from version {} to {}: they start at 1, and go up",
                    from.version, to.version);
    const ObjectAccess access(*this);
    const auto old = objects_.find(name);
    if (!old || old->type.version != from.version)
        return false;
    objects_.require_layout(name, *old, from);
    void* made = make_object(to);
    try {
        fill(old->memory, made);
        objects_.replace(name, made, to);
        destroy_object(old->memory, from);
    } catch (...) {
        // Some of the data may be in neither.
        fail(Error(ErrorKind::failed, "a conversion was broken off"));
        throw;
    }
    return true;
}

std::uint32_t OpenRegion::version_of(std::string_view name) {
    const ObjectAccess access(*this);
    return objects_.version_of(name);
}

std::vector<std::string> OpenRegion::names() {
    const ObjectAccess access(*this);
    return objects_.names();
}

}  // namespace pecos::region
