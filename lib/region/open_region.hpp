// SPDX-License-Identifier: MIT
#pragma once

#include "region/address_range.hpp"
#include "region/checkpointer.hpp"
#include "region/heap.hpp"
#include "region/registry.hpp"
#include "region/store.hpp"
#include "region/temporaries.hpp"

namespace pecos::region {

/// What stands behind a pecos::Region: an engine, its mapping, its heap and its cuts.
class OpenRegion {
public:
    /// The region of this thread's innermost section.
    [[gnu::tls_model("initial-exec")]] static constinit thread_local OpenRegion* innermost;

    /// Grows it to `size` if it is smaller.
    OpenRegion(std::shared_ptr<Store> store, const std::string& name, std::uint64_t size,
               const RegionOptions& options);
    OpenRegion(const OpenRegion&) = delete;
    ~OpenRegion();

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] SectionGate& gate() { return gate_; }
    [[nodiscard]] Engine& engine() { return *engine_; }
    [[nodiscard]] Notifier& notifier() { return notifier_; }
    [[nodiscard]] Checkpointer& checkpointer() { return *checkpointer_; }

    void* root(std::string_view type, std::size_t size, std::size_t alignment,
               void (*construct)(void*));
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

    AddressRange place_mapping(std::uint64_t size);
    void* allocate_locked(std::size_t size, std::size_t alignment);
    void grow_for(std::size_t size, std::size_t alignment);
    void inspect(std::span<const media::ByteRange> written);
    void grow_locked(std::uint64_t size);

    SectionGate gate_;
    std::string name_;
    std::shared_ptr<Store> store_;
    std::unique_ptr<Engine> engine_;
    std::uint64_t max_size_;
    bool is_new_ = false;
    AddressRange addresses_;
    Heap heap_;
    std::atomic_flag heap_lock_;
    std::uint64_t size_;       ///< under `heap_lock_`
    Temporaries temporaries_;  ///< likewise
    std::recursive_mutex root_mutex_;
    Registration registration_;
    Notifier notifier_;
    std::optional<Checkpointer> checkpointer_;
};

}  // namespace pecos::region
