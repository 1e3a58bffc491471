// SPDX-License-Identifier: MIT
#include "region/objects.hpp"

#include <cxxabi.h>
#include <cstring>
#include <memory>

#include "kmod/core/host.h"
#include "support/fail.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

constexpr std::size_t longest_object_name = 255;

std::string readable_type(const ObjectType& type) {
    const std::string name(type.name);
    const std::unique_ptr<char, void (*)(void*)> demangled(
        abi::__cxa_demangle(name.c_str(), nullptr, nullptr, nullptr), std::free);
    return fmt::format("{} of {} bytes aligned to {}", quote(demangled ? demangled.get() : name),
                       type.size, type.alignment);
}

std::uint32_t type_checksum(std::string_view name) {
    return pecos_crc32c(~0U, name.data(), name.size());
}

std::string_view text_in(std::span<const char> field) {
    return {field.data(), ::strnlen(field.data(), field.size())};
}

void put_text(std::span<char> field, std::string_view text) {
    std::ranges::fill(field, '\0');
    text.copy(field.data(), field.size() - 1);
}

}  // namespace

Objects::Objects(const Heap& heap, std::string region) : heap_(heap), region_(std::move(region)) {
    const HeapHeader& header = heap.header();
    const auto fits = [&](std::uint64_t place, std::uint64_t size) {
        return place % Heap::grain == 0 && place <= header.top && size <= header.top - place;
    };
    for (std::uint64_t place = header.objects; place != 0; place = record_at(place).next) {
        ObjectRecord& record = record_at(place);
        if (!fits(place, sizeof record) || !fits(place, sizeof record + record.name_length) ||
            !fits(record.place, record.size) ||
            !records_
                 .emplace(std::string(reinterpret_cast<char*>(&record + 1), record.name_length),
                          &record)
                 .second)
            fail(ErrorKind::damaged, "the list of objects in region {} is damaged", quote(region_));
    }
}

std::optional<Objects::Stored> Objects::find(std::string_view name) const {
    const HeapHeader& header = heap_.header();
    if (name == root_name && header.root != 0)
        return Stored{heap_.base() + header.root,
                      {text_in(header.root_type), header.root_size, header.root_alignment,
                       header.root_version + 1},
                      header.root_type_checksum};
    const auto found = records_.find(name);
    if (found == records_.end())
        return std::nullopt;
    const ObjectRecord& record = *found->second;
    return Stored{heap_.base() + record.place,
                  {text_in(record.type), record.size, record.alignment, record.version},
                  record.type_checksum};
}

void* Objects::find(std::string_view name, const ObjectType& type) const {
    const auto stored = find(name);
    if (!stored)
        return nullptr;
    if (stored->type.version != type.version)
        fail(ErrorKind::invalid, "{} is at version {}, not {}; {}", describe(name),
             stored->type.version, type.version,
             stored->type.version < type.version ? "convert it first"
                                                 : "a later program has converted it");
    require_layout(name, *stored, type);
    if (stored->type_checksum != type_checksum(type.name) ||
        !type.name.starts_with(stored->type.name))
        refuse_type(name, *stored, type);
    return stored->memory;
}

std::uint32_t Objects::version_of(std::string_view name) const {
    const auto stored = find(name);
    return stored ? stored->type.version : 0;
}

std::vector<std::string> Objects::names() const {
    std::vector<std::string> names;
    names.reserve(records_.size());
    for (const auto& [name, record] : records_)
        names.push_back(name);
    return names;
}

std::string Objects::describe(std::string_view name) const {
    return fmt::format("{} of region {}", name == root_name ? "the root" : "object " + quote(name),
                       quote(region_));
}

void Objects::refuse_type(std::string_view name, const Stored& stored,
                          const ObjectType& type) const {
    fail(ErrorKind::invalid, "{} is a {}, not a {}", describe(name), readable_type(stored.type),
         readable_type(type));
}

void Objects::require_layout(std::string_view name, const Stored& stored,
                             const ObjectType& type) const {
    if (stored.type.size != type.size || stored.type.alignment != type.alignment)
        refuse_type(name, stored, type);
}

std::size_t Objects::record_size(std::string_view name, const ObjectType& type) {
    if (name.size() > longest_object_name)
        fail(ErrorKind::invalid, "an object's name may have {} bytes, not {}", longest_object_name,
             name.size());
    if (type.version == 0)
        fail(ErrorKind::invalid, "versions start at 1");
    return name == root_name ? 0 : sizeof(ObjectRecord) + name.size();
}

void Objects::add(std::string_view name, void* record, const void* memory, const ObjectType& type) {
    if (name != root_name) {
        auto* added = new (record) ObjectRecord{};
        records_.emplace(name, added);
        added->name_length = name.copy(reinterpret_cast<char*>(added + 1), name.size());
        added->next =
            std::exchange(heap_.header().objects, static_cast<std::byte*>(record) - heap_.base());
    }
    replace(name, memory, type);
}

void Objects::replace(std::string_view name, const void* memory, const ObjectType& type) {
    HeapHeader& header = heap_.header();
    const std::uint64_t place = static_cast<const std::byte*>(memory) - heap_.base();
    if (name != root_name || type.version != 1)
        header.version = heap_version;
    if (name == root_name) {
        header.root = place;
        header.root_size = type.size;
        header.root_alignment = type.alignment;
        header.root_version = type.version - 1;
        header.root_type_checksum = type_checksum(type.name);
        put_text(header.root_type, type.name);
        return;
    }
    ObjectRecord& record = *records_.find(name)->second;
    record.place = place;
    record.size = type.size;
    record.alignment = type.alignment;
    record.version = type.version;
    record.type_checksum = type_checksum(type.name);
    put_text(record.type, type.name);
}

void* Objects::remove(std::string_view name) {
    if (name == root_name) {
        heap_.header().root = 0;
        return nullptr;
    }
    ObjectRecord* record = records_.extract(records_.find(name)).mapped();
    std::uint64_t* link = &heap_.header().objects;
    while (&record_at(*link) != record)
        link = &record_at(*link).next;
    *link = record->next;
    return record;
}

}  // namespace pecos::region
