// SPDX-License-Identifier: MIT
#pragma once

#include <libpmemobj.h>
#include <cstdlib>
#include <cstring>
#include <pecos/pecos.hpp>

#include "pool/pool_file.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"

// The three homes of a data structure. Each workload is written once, against what they share:
//
//   Ref<T>            a pointer that may be stored        edit(x)           call before changing x
//   make<T>(count)    zeroed objects                      atomically(f)     one operation
namespace pecos::bench {

/// T may be a pointer.
template <typename T>
inline constexpr std::size_t size_of = sizeof(T[1]);

struct PlainPointers {
    template <typename T>
    using Ref = T*;

    template <typename T>
    static T& edit(T& object) {
        return object;
    }
    static void finish_loading() {}
};

class InDram : public PlainPointers {
public:
    InDram(const std::string& /*path*/, std::uint64_t /*size*/) {}

    template <typename T>
    static T* make(std::size_t count = 1) {
        return static_cast<T*>(std::memset(std::malloc(count * size_of<T>), 0, count * size_of<T>));
    }
    static void destroy(void* object) { std::free(object); }
    template <typename Operation>
    static void atomically(const Operation& operation) {
        operation();
    }
    static void settle() {}
};

class InPecos : public PlainPointers {
public:
    InPecos(const std::string& path, std::uint64_t size)
        : region(Pool::open_or_create(path, 3 * size).region("bench", region_size(size))) {}

    template <typename T>
    T* make(std::size_t count = 1) {
        return static_cast<T*>(
            std::memset(region.allocate(count * size_of<T>), 0, count * size_of<T>));
    }
    void destroy(void* object) { region.deallocate(object); }
    template <typename Operation>
    void atomically(const Operation& operation) {
        const auto section = region.section();
        operation();
    }
    void settle() { region.sync(); }

    Region region;

protected:
    explicit InPecos(Region opened) : region(std::move(opened)) {}
    static std::uint64_t region_size(std::uint64_t size) { return size + size / 4 + 4 * MiB; }
};

/// There is no switch for checksums, but a region that is opened in a full pool has none.
class InPecosUnchecked : public InPecos {
public:
    InPecosUnchecked(const std::string& path, std::uint64_t size) : InPecos(open(path, size)) {}

private:
    static Region open(const std::string& path, std::uint64_t size) {
        pool::create_pool(path, {.size = 3 * size, .max_size = 3 * size});
        {
            pool::PoolFile full(path, pool::Access::read_write);
            full->create_region({.name = "bench", .size = region_size(size)});
            full->create_region(
                {.name = "filler", .size = (full->room() - 1) * full->chunk_size()});
        }
        Pool pool = Pool::open(path);
        Region region = pool.open_region("bench");
        pool.remove_region("filler");
        return region;
    }
};

/// As libpmemobj's manual has it: object ids for pointers, a transaction for each operation, and a
/// snapshot of each range before it changes. Loading, which is not timed, uses no transactions.
class InPmemobj {
public:
    template <typename T>
    struct Ref {
        PMEMoid id{};

        T* operator->() const { return static_cast<T*>(pmemobj_direct(id)); }
        T& operator*() const { return *operator->(); }
        T& operator[](std::size_t index) const { return operator->()[index]; }
        explicit operator bool() const { return id.off != 0; }
        bool operator==(const Ref& other) const { return id.off == other.id.off; }
    };

    InPmemobj(const std::string& path, std::uint64_t size)
        : pool_(pmemobj_create(path.c_str(), "bench", 5 * size + 64 * MiB, 0600)) {
        check(pool_ == nullptr);
    }
    InPmemobj(const InPmemobj&) = delete;
    ~InPmemobj() { pmemobj_close(pool_); }

    template <typename T>
    Ref<T> make(std::size_t count = 1) {
        Ref<T> made;
        if (loading_)
            pmemobj_zalloc(pool_, &made.id, count * size_of<T>, 1);
        else
            made.id = pmemobj_tx_zalloc(count * size_of<T>, 1);
        check(!made);
        return made;
    }
    template <typename T>
    void destroy(Ref<T> object) {
        if (loading_)
            pmemobj_free(&object.id);
        else
            check(pmemobj_tx_free(object.id) != 0);
    }
    template <typename T>
    T& edit(T& object) {
        check(!loading_ && pmemobj_tx_add_range_direct(&object, sizeof object) != 0);
        return object;
    }
    template <typename Operation>
    void atomically(const Operation& operation) {
        if (loading_)
            return operation();
        check(pmemobj_tx_begin(pool_, nullptr, TX_PARAM_NONE) != 0);
        operation();
        pmemobj_tx_commit();
        check(pmemobj_tx_end() != 0);
    }
    void finish_loading() { loading_ = false; }
    static void settle() {}

private:
    static void check(bool failed) {
        if (failed)
            fail(ErrorKind::failed, "libpmemobj: {}", pmemobj_errormsg());
    }

    PMEMobjpool* pool_;
    bool loading_ = true;
};

}  // namespace pecos::bench
