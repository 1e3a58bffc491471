// SPDX-License-Identifier: MIT
#pragma once

#include "region/address_range.hpp"
#include "region/checkpointer.hpp"
#include "region/objects.hpp"
#include "region/registry.hpp"
#include "region/store.hpp"
#include "region/temporaries.hpp"

namespace pecos::region {

/// What stands behind a pecos::Region: an engine, its mapping, its heap and its cuts.
class OpenRegion {
public:
    /// The region of this thread's innermost section.
    [[gnu::tls_model("initial-exec")]] static constinit thread_local OpenRegion* innermost;

    /// Grows it to `size` if it is smaller. `store` is only kept alive, for the engine's sake.
    OpenRegion(std::shared_ptr<Store> store, std::unique_ptr<Engine> engine,
               const std::string& name, std::uint64_t size, const RegionOptions& options);
    OpenRegion(const OpenRegion&) = delete;
    ~OpenRegion();

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] SectionGate& gate() { return gate_; }
    [[nodiscard]] Engine& engine() { return *engine_; }
    [[nodiscard]] Notifier& notifier() { return notifier_; }
    [[nodiscard]] Checkpointer& checkpointer() { return *checkpointer_; }

    /// As Region's. open_region_objects.cpp has these.
    void* object(std::string_view name, const ObjectType& type);
    void* find(std::string_view name, const ObjectType& type);
    bool remove(std::string_view name, const ObjectType& type);
    bool convert(std::string_view name, const ObjectType& from, const ObjectType& to,
                 const std::function<void(void*, void*)>& fill);
    std::uint32_t version_of(std::string_view name);
    std::vector<std::string> names();

    void* allocate(std::size_t size, std::size_t alignment);
    /// For a container that lies outside the region.
    void* allocate_temporary(std::size_t size, std::size_t alignment);
    /// False if `memory` is no block of this heap. Does nothing in a region that has failed.
    bool deallocate(void* memory);
    void grow(std::uint64_t size);
    [[nodiscard]] std::uint64_t heap_in_use();

    /// Throws inside a section, where waiting for a cut would never end.
    void require_outside_section(const char* call);
    void fail(const Error& reason) noexcept;

private:
    class HeapLock;
    class HeapAccess;
    class ObjectAccess;

    AddressRange place_mapping(std::uint64_t size);
    void* make_object(const ObjectType& type);
    void destroy_object(void* memory, const ObjectType& type);
    void* allocate_locked(std::size_t size, std::size_t alignment);
    void grow_for(std::size_t size, std::size_t alignment);
    void inspect(std::span<const media::ByteRange> written);
    void grow_locked(std::uint64_t size);

    SectionGate gate_;
    std::string name_;
    std::shared_ptr<Store> store_;
    std::unique_ptr<Engine> engine_;
    std::uint64_t max_size_;
    bool checks_pointers_;
    bool is_new_ = false;
    AddressRange addresses_;
    Heap heap_;
    std::atomic_flag heap_lock_;
    std::uint64_t size_;       ///< under `heap_lock_`
    Temporaries temporaries_;  ///< likewise
    std::recursive_mutex objects_mutex_;
    Objects objects_;
    Registration registration_;
    Notifier notifier_;
    std::optional<Checkpointer> checkpointer_;
};

}  // namespace pecos::region
