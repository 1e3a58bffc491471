// SPDX-License-Identifier: MIT
#include <pecos/pecos.h>

#include <list>
#include <pecos/pecos.hpp>

#include "support/fail.hpp"
#include "support/text.hpp"

struct pecos_pool {
    pecos::Pool pool;
};

struct pecos_region {
    pecos::Region region;
};

struct pecos_snapshot {
    pecos::Snapshot snapshot;
};

namespace {

struct OpenSection {
    explicit OpenSection(pecos_region* of) : region(of), section(of->region.section()) {}

    pecos_region* region;
    pecos::Section section;
};

/// A thread that ends inside a section must not end the section too, so these are not destroyed.
struct OpenSections {
    ~OpenSections() {
        if (stack.empty())
            delete &stack;
    }
    std::list<OpenSection>& stack = *new std::list<OpenSection>;
};

thread_local OpenSections open_sections;
thread_local std::string last_message;

int errno_for(pecos::ErrorKind kind) {
    switch (kind) {
        using enum pecos::Error::Kind;
        case invalid:
            return EINVAL;
        case not_found:
            return ENOENT;
        case exists:
            return EEXIST;
        case busy:
            return EBUSY;
        case denied:
            return EACCES;
        case no_space:
            return ENOSPC;
        case damaged:
            return EUCLEAN;
        case unsupported:
            return EOPNOTSUPP;
        default:
            return EIO;
    }
}

/// Not noexcept, so that a thread can be cancelled while it waits.
template <typename Result, typename Call>
Result or_else(Result on_failure, const Call& call) {
    try {
        return call();
    } catch (const pecos::Error& error) {
        last_message = error.what();
        errno = errno_for(error.kind());
    } catch (const std::exception& error) {
        last_message = error.what();
        errno = ENOMEM;
    }
    return on_failure;
}

template <typename Call>
int status_of_call(const Call& call) {
    return or_else(-1, [&] {
        call();
        return 0;
    });
}

template <typename T>
T* given(T* argument) {
    if (argument == nullptr)
        pecos::fail(pecos::ErrorKind::invalid, "an argument is NULL");
    return argument;
}

pecos::ObjectType c_type(const char* type, size_t size, uint32_t version) {
    return {given(type), size, 64, version};
}

template <typename Found>
Found found_object(Found found, const char* name) {
    if (!found)
        pecos::fail(pecos::ErrorKind::not_found, "there is no object {}", pecos::quote(name));
    return found;
}

}  // namespace

const char* pecos_error() {
    return last_message.c_str();
}

pecos_pool* pecos_pool_open(const char* path, uint64_t size) {
    return or_else<pecos_pool*>(nullptr, [&] {
        return new pecos_pool{size == 0 ? pecos::Pool::open(given(path))
                                        : pecos::Pool::open_or_create(given(path), size)};
    });
}

pecos_region* pecos_region_open(pecos_pool* pool, const char* name, uint64_t size) {
    return or_else<pecos_region*>(
        nullptr, [&] { return new pecos_region{given(pool)->pool.region(given(name), size)}; });
}

int pecos_region_remove(pecos_pool* pool, const char* name) {
    return status_of_call([&] { given(pool)->pool.remove_region(given(name)); });
}

void pecos_pool_close(pecos_pool* pool) {
    delete pool;
}

int pecos_region_close(pecos_region* region) {
    return status_of_call([&] { std::unique_ptr<pecos_region>(given(region))->region.close(); });
}

void* pecos_root(pecos_region* region, const char* type, size_t size) {
    return pecos_object(region, "", type, size, 1);
}

void* pecos_object(pecos_region* region, const char* name, const char* type, size_t size,
                   uint32_t version) {
    return or_else<void*>(nullptr, [&] {
        return given(region)->region.object(given(name), c_type(type, size, version));
    });
}

void* pecos_find(pecos_region* region, const char* name, const char* type, size_t size,
                 uint32_t version) {
    return or_else<void*>(nullptr, [&] {
        return found_object(given(region)->region.find(given(name), c_type(type, size, version)),
                            name);
    });
}

int pecos_remove(pecos_region* region, const char* name, const char* type, size_t size,
                 uint32_t version) {
    return status_of_call([&] {
        found_object(given(region)->region.remove(given(name), c_type(type, size, version)), name);
    });
}

int64_t pecos_version_of(pecos_region* region, const char* name) {
    return or_else<int64_t>(-1, [&] { return given(region)->region.version_of(given(name)); });
}

int pecos_names(pecos_region* region, void (*visit)(const char*, void*), void* context) {
    return status_of_call([&] {
        for (const std::string& name : given(region)->region.names())
            given(visit)(name.c_str(), context);
    });
}

int pecos_convert(pecos_region* region, const char* name, uint32_t version, size_t old_size,
                  const char* type, size_t size, int (*fill)(void*, void*, void*), void* context) {
    return or_else<int>(-1, [&] {
        given(fill);
        return given(region)->region.convert(
            given(name), c_type("the old type", old_size, version), c_type(type, size, version + 1),
            [&](void* old, void* made) {
                if (const int status = fill(old, made, context))
                    pecos::fail(pecos::ErrorKind::failed, "the conversion returned {}", status);
            });
    });
}

int pecos_begin(pecos_region* region) {
    return status_of_call([&] { open_sections.stack.emplace_back(given(region)); });
}

int pecos_end(pecos_region* region) {
    return status_of_call([&] {
        if (open_sections.stack.empty() || open_sections.stack.back().region != region)
            pecos::fail(pecos::ErrorKind::invalid,
                        "this thread's innermost section is not of that region");
        open_sections.stack.pop_back();
    });
}

int pecos_sync(pecos_region* region) {
    return status_of_call([&] { given(region)->region.sync(); });
}

uint64_t pecos_epoch(pecos_region* region) {
    return or_else<uint64_t>(UINT64_MAX, [&] { return given(region)->region.epoch(); });
}

uint64_t pecos_persisted_epoch(pecos_region* region) {
    return or_else<uint64_t>(0, [&] { return given(region)->region.persisted_epoch(); });
}

int pecos_wait(pecos_region* region, uint64_t epoch) {
    return status_of_call([&] { given(region)->region.wait(epoch); });
}

int pecos_persisted_descriptor(pecos_region* region) {
    return or_else(-1, [&] { return given(region)->region.persisted_descriptor(); });
}

void* pecos_malloc(pecos_region* region, size_t size) {
    return or_else<void*>(nullptr, [&] { return given(region)->region.allocate(size); });
}

int pecos_free(pecos_region* region, void* memory) {
    return status_of_call([&] { given(region)->region.deallocate(memory); });
}

int pecos_grow(pecos_region* region, uint64_t size) {
    return status_of_call([&] { given(region)->region.grow(size); });
}

pecos_snapshot* pecos_snapshot_open(const char* pool, const char* region) {
    return or_else<pecos_snapshot*>(nullptr, [&] {
        return new pecos_snapshot{pecos::Snapshot::open(given(pool), given(region))};
    });
}

void pecos_snapshot_close(pecos_snapshot* snapshot) {
    delete snapshot;
}

const void* pecos_snapshot_find(const pecos_snapshot* snapshot, const char* name, const char* type,
                                size_t size, uint32_t version) {
    return or_else<const void*>(nullptr, [&] {
        return given(snapshot)->snapshot.object(given(name), c_type(type, size, version));
    });
}

uint64_t pecos_snapshot_epoch(const pecos_snapshot* snapshot) {
    return or_else<uint64_t>(0, [&] { return given(snapshot)->snapshot.epoch(); });
}

int pecos_snapshot_refresh(pecos_snapshot* snapshot) {
    return or_else<int>(-1, [&] { return given(snapshot)->snapshot.refresh(); });
}
