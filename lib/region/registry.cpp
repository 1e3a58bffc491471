// SPDX-License-Identifier: MIT
#include "region/registry.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>
#include <algorithm>
#include <array>
#include <set>

#include "region/open_region.hpp"
#include "support/fail.hpp"

namespace pecos::region {
namespace {

struct Entry {
    std::atomic<OpenRegion*> region;
    std::atomic<std::uintptr_t> base;
    std::atomic<std::uint64_t> size;
};

constinit std::array<Entry, 1024> entries{};
constinit std::atomic<std::size_t> entries_ever_used = 0;
constinit std::mutex registry_mutex;

/// Never destroyed: a static Pool may outlive this file's statics.
std::set<int>& unshared_descriptors() {
    static auto* descriptors = new std::set<int>;
    return *descriptors;
}

void after_fork_in_child() {
    for (Entry& entry : std::span(entries).first(entries_ever_used)) {
        entry.size = 0;
        if (OpenRegion* region = entry.region.exchange(nullptr))
            region->gate().fail_from_signal(SectionGate::forked);
    }
    const int nothing = ::open("/dev/null", O_RDONLY | O_CLOEXEC);
    for (const int descriptor : unshared_descriptors())
        ::dup3(nothing, descriptor, O_CLOEXEC);
    ::close(nothing);
    registry_mutex.unlock();
}

std::unique_lock<std::mutex> lock_registry() {
    static std::once_flag installed;
    std::call_once(installed, [] {
        ::pthread_atfork([] { registry_mutex.lock(); }, [] { registry_mutex.unlock(); },
                         after_fork_in_child);
    });
    return std::unique_lock(registry_mutex);
}

}  // namespace

Registration::Registration(OpenRegion& region, const std::byte* base, std::uint64_t size) {
    const auto lock = lock_registry();
    for (index_ = 0; index_ < entries.size() && entries[index_].region != nullptr;)
        ++index_;
    if (index_ == entries.size())
        fail(ErrorKind::no_space, "a process may have at most {} regions open", entries.size());
    entries[index_].region = &region;
    entries[index_].base = reinterpret_cast<std::uintptr_t>(base);
    resize(size);
    entries_ever_used = std::max(entries_ever_used.load(), index_ + 1);
}

Registration::~Registration() {
    const auto lock = lock_registry();
    resize(0);
    entries[index_].region = nullptr;
}

void Registration::resize(std::uint64_t size) const {
    entries[index_].size = size;
}

OpenRegion* region_containing(const void* address) {
    for (const Entry& entry : std::span(entries).first(entries_ever_used)) {
        // The base is read twice, in case the entry passes to another region in between.
        const std::uintptr_t base = entry.base;
        if (reinterpret_cast<std::uintptr_t>(address) - base < entry.size && base == entry.base)
            return entry.region;
    }
    return nullptr;
}

OpenRegion* only_open_region() {
    OpenRegion* only = nullptr;
    for (const Entry& entry : std::span(entries).first(entries_ever_used)) {
        OpenRegion* region = entry.region;
        if (region != nullptr && std::exchange(only, region) != nullptr)
            return nullptr;
    }
    return only;
}

CloseOnFork::CloseOnFork(const FileDescriptor& file) : descriptor_(file.get()) {
    const auto lock = lock_registry();
    unshared_descriptors().insert(descriptor_);
}

bool CloseOnFork::holds_same_file(const FileDescriptor& file) {
    const struct stat wanted = file.status();
    const auto lock = lock_registry();
    return std::ranges::any_of(unshared_descriptors(), [&](int descriptor) {
        struct stat held {};
        return ::fstat(descriptor, &held) == 0 && held.st_dev == wanted.st_dev &&
               held.st_ino == wanted.st_ino;
    });
}

CloseOnFork::~CloseOnFork() {
    const auto lock = lock_registry();
    unshared_descriptors().erase(descriptor_);
}

}  // namespace pecos::region
