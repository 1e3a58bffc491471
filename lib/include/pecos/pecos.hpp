// SPDX-License-Identifier: MIT
// Ordinary C++ data that survives crashes. docs/library.md is the guide.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <new>
#include <optional>
#include <pecos/containers.hpp>
#include <pecos/error.hpp>
#include <pecos/object_type.hpp>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <vector>

namespace pecos {

namespace region {
class OpenRegion;
class Store;
class CopiedEpoch;
struct ThreadSlot;
struct HeldOutput;
}  // namespace region

/// Epochs count up from 1 in each region. After a crash, those that were lost are counted again.
using Epoch = std::uint64_t;

enum class Engine {
    buffered,  ///< a working copy in RAM; needs no privilege
    direct,    ///< the module maps the pool's own memory; pecosd serves the pool
};

/// Which earlier epochs a region keeps for `pecos region rewind`: those that either field wants.
struct History {
    std::uint32_t epochs = 0;
    std::chrono::nanoseconds age{};
};

struct RegionOptions {
    /// From 1 ms to 10 s. A new region stores it; without it, the stored length or 100 ms.
    std::optional<std::chrono::nanoseconds> epoch = std::nullopt;
    /// Stored with the region. Without it, what is stored stays.
    std::optional<History> history = std::nullopt;
    /// A full heap grows the region, up to this size.
    std::uint64_t max_size = 0;
    /// Buffered engine: the most that a cut copies aside. Sections wait while the rest is written.
    std::uint64_t buffer_limit = std::uint64_t{256} << 20;
    /// Buffered engine: read the whole region on opening. An unreadable block is then an Error
    /// there, and not a SIGBUS when it is first touched.
    bool preload = false;
};

struct Statistics {
    std::uint64_t cuts = 0;
    std::uint64_t bytes_logged = 0;
    /// How long cuts kept sections from starting.
    std::chrono::nanoseconds last_pause{};
    std::chrono::nanoseconds longest_pause{};
    std::chrono::nanoseconds total_pause{};
    std::uint64_t heap_in_use = 0;
};

/// While it lives no cut falls, so all that its thread writes to the region survives, or none.
///
/// If an exception, pthread_exit() or pthread_cancel() ends it, the region persists nothing more,
/// as if the process had died there.
class [[nodiscard]] Section {
public:
    Section(const Section&) = delete;
    Section& operator=(const Section&) = delete;
    ~Section();

private:
    friend class Region;
    explicit Section(region::OpenRegion& region);

    region::OpenRegion& region_;
    region::ThreadSlot& slot_;
    region::OpenRegion* outer_;
    unsigned unwinding_;
};

/// An open region. Any number of threads may use it at once, except to move or close it.
class Region {
public:
    Region(Region&&) noexcept;
    Region& operator=(Region&&) noexcept;
    /// Closes it, but reports no failure other than damage, which goes to standard error.
    ~Region();

    /// The object from which all other data hangs, value-initialised the first time.
    /// Throws if the region holds a root of another type, size or version.
    template <typename T>
    T& root() {
        return object<T>(root_name);
    }
    template <typename T>
    T& root(std::uint32_t version) {
        return object<T>(root_name, version);
    }
    /// The same under a type name of your own. Without `construct` it starts as zeros.
    void* root(std::string_view type, std::size_t size, std::size_t alignment,
               void (*construct)(void*) = nullptr);

    /// As root(), for any number of objects beside it. A name is up to 255 bytes.
    template <typename T>
    T& object(std::string_view name, std::uint32_t version = 1) {
        return *static_cast<T*>(object(name, ObjectType::to_make<T>(version)));
    }
    /// Null if there is none.
    template <typename T>
    [[nodiscard]] T* find(std::string_view name, std::uint32_t version = 1) {
        return static_cast<T*>(find(name, ObjectType::of<T>(version)));
    }
    /// Destroys it. False if there is none.
    template <typename T>
    bool remove(std::string_view name, std::uint32_t version = 1) {
        return remove(name, ObjectType::to_destroy<T>(version));
    }
    /// If the object is at `version`, replaces it with a value-initialised New of the next, which
    /// `fill(Old&, New&)` fills; otherwise returns false. Old needs the stored size and alignment,
    /// but may have been renamed. All of it is one section, which an exception from `fill` fails.
    template <typename Old, typename New, typename Fill>
    bool convert(std::string_view name, std::uint32_t version, Fill&& fill) {
        return convert(name, ObjectType::to_destroy<Old>(version),
                       ObjectType::to_make<New>(version + 1), [&](void* old, void* made) {
                           fill(*static_cast<Old*>(old), *static_cast<New*>(made));
                       });
    }
    template <typename Old, typename New, typename Fill>
    bool convert_root(std::uint32_t version, Fill&& fill) {
        return convert<Old, New>(root_name, version, fill);
    }
    /// 0 if there is no such object.
    [[nodiscard]] std::uint32_t version_of(std::string_view name) const;
    /// In order, and without the root's.
    [[nodiscard]] std::vector<std::string> names() const;

    /// The same for types that you describe yourself.
    void* object(std::string_view name, const ObjectType& type);
    [[nodiscard]] void* find(std::string_view name, const ObjectType& type);
    bool remove(std::string_view name, const ObjectType& type);
    bool convert(std::string_view name, const ObjectType& from, const ObjectType& to,
                 const std::function<void(void* old, void* made)>& fill);

    /// Throws if the region has failed.
    Section section();

    /// Returns once every ended section is persisted, with the epoch that is. Not inside a section.
    Epoch sync();
    /// The executing epoch: that of the open section, or one that holds every ended section.
    [[nodiscard]] Epoch epoch() const;
    [[nodiscard]] Epoch persisted_epoch() const;
    /// Sleeps until `epoch` is persisted, without hurrying it. Not inside a section.
    void wait(Epoch epoch);
    /// Calls `callback` once the executing epoch is persisted, and never if the region fails.
    /// Callbacks run in order on one thread of the region's. They must not throw, or close it.
    void when_persisted(std::function<void()> callback);
    /// An eventfd that counts up whenever an epoch is persisted or the region fails. Do not close
    /// it.
    [[nodiscard]] int persisted_descriptor();
    /// Throws the reason if the region has failed.
    void check() const;

    /// From the region's heap. If that is full it throws an Error of Kind::no_space, which a
    /// handler of std::bad_alloc catches too.
    [[nodiscard]] void* allocate(std::size_t size,
                                 std::size_t alignment = alignof(std::max_align_t));
    void deallocate(void* memory);
    /// Nothing moves. A size that is not larger does nothing.
    void grow(std::uint64_t size);

    [[nodiscard]] const std::string& name() const;
    [[nodiscard]] std::uint64_t size() const;
    /// How written pages are found: "userfaultfd", "compare" or "module".
    [[nodiscard]] std::string_view tracking() const;
    [[nodiscard]] Statistics statistics() const;

    /// Syncs, runs the last callbacks and unmaps the region. It is closed even if this throws.
    void close();

private:
    friend class Pool;
    friend class OutputGate;
    explicit Region(std::unique_ptr<region::OpenRegion> open);
    [[nodiscard]] region::OpenRegion& state() const;

    std::unique_ptr<region::OpenRegion> open_;
};

/// A pool stays open while a copy of this object, or one of its regions, lives. One process at a
/// time has a pool file; any number share a pool that pecosd serves.
class Pool {
public:
    static Pool open(const std::string& path);
    /// A new pool file starts with `size`, and grows when it must. An empty file is refused.
    static Pool open_or_create(const std::string& path, std::uint64_t size);
    /// PECOS_POOL; or else pecosd's pool; or else a file in the user's state folder, made if need
    /// be.
    static Pool open_default();

    /// Opens and recovers the region, or creates it. One that is smaller than `size` grows.
    Region region(const std::string& name, std::uint64_t size, const RegionOptions& options = {});
    /// Throws if there is no such region.
    Region open_region(const std::string& name, const RegionOptions& options = {});
    [[nodiscard]] bool has_region(const std::string& name) const;
    void remove_region(const std::string& name);

    [[nodiscard]] Engine engine() const;
    /// False on tmpfs, where a pool outlives a process but not the machine.
    [[nodiscard]] bool is_durable() const;

private:
    explicit Pool(std::shared_ptr<region::Store> store) : store_(std::move(store)) {}

    std::shared_ptr<region::Store> store_;
};

/// A region as it was at one persisted epoch, for reading, while another process goes on writing.
/// It is a copy, which takes time and room by the region's size. Any number of threads may use it
/// at once, except to refresh or move it.
class Snapshot {
public:
    /// Needs only to read the pool. Throws if this process has the region's addresses in use.
    static Snapshot open(const std::string& pool, const std::string& region);
    Snapshot(Snapshot&&) noexcept;
    Snapshot& operator=(Snapshot&&) noexcept;
    ~Snapshot();

    /// Throws if there is none, or if it is of another type, size or version.
    template <typename T>
    [[nodiscard]] const T& root(std::uint32_t version = 1) const {
        return object<T>(root_name, version);
    }
    template <typename T>
    [[nodiscard]] const T& object(std::string_view name, std::uint32_t version = 1) const {
        return *static_cast<const T*>(object(name, ObjectType::of<T>(version)));
    }
    /// Null if there is none.
    template <typename T>
    [[nodiscard]] const T* find(std::string_view name, std::uint32_t version = 1) const {
        return static_cast<const T*>(find(name, ObjectType::of<T>(version)));
    }
    [[nodiscard]] const void* object(std::string_view name, const ObjectType& type) const;
    [[nodiscard]] const void* find(std::string_view name, const ObjectType& type) const;
    [[nodiscard]] std::uint32_t version_of(std::string_view name) const;
    [[nodiscard]] std::vector<std::string> names() const;

    [[nodiscard]] Epoch epoch() const;
    /// Moves on to the persisted epoch, unless that is still its own and it returns false. Look
    /// objects up again afterwards. If it throws, nothing has changed.
    bool refresh();

private:
    explicit Snapshot(std::unique_ptr<region::CopiedEpoch> copy);
    [[nodiscard]] region::CopiedEpoch& state() const;

    std::unique_ptr<region::CopiedEpoch> copy_;
};

/// Holds output back until the epoch that made it is persisted, so that the outside world never
/// sees what a crash then takes back. What is held when the region fails is never written.
class OutputGate {
public:
    /// Writes to its own duplicate of `descriptor`. The region must outlive the gate's use.
    OutputGate(Region& region, int descriptor);

    /// Outside a section it syncs first if 16 MiB are held, and throws if an earlier write failed.
    /// Inside one it then drops the bytes, since an exception would fail the region.
    void write(std::string_view bytes);
    /// Syncs, and returns once all is written. Not inside a section or a callback.
    void flush();

private:
    region::OpenRegion* region_;
    std::shared_ptr<region::HeldOutput> held_;
};

}  // namespace pecos
