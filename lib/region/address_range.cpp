// SPDX-License-Identifier: MIT
#include "region/address_range.hpp"

#include <dlfcn.h>
#include <sys/mman.h>
#include <random>

#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::region {
namespace {

constexpr int unbacked = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;

bool reserve_addresses(std::uintptr_t address, std::uint64_t size) {
    void* wanted = reinterpret_cast<void*>(address);
    void* got = ::mmap(wanted, size, PROT_NONE, unbacked | MAP_FIXED_NOREPLACE, -1, 0);
    if (got == MAP_FAILED && errno != EEXIST)
        fail_errno("cannot reserve {} of addresses at {:#x}", format_size(size), address);
    if (got != MAP_FAILED && got != wanted)
        ::munmap(got, size);
    return got == wanted;
}

/// Linux puts programs above 0x5555'0000'0000 and libraries near the top, and AddressSanitizer
/// keeps its shadow below 0x1001'0000'0000. ThreadSanitizer leaves only a little, just under the
/// program.
std::pair<std::uintptr_t, std::uintptr_t> quiet_addresses() {
    if (::dlsym(RTLD_DEFAULT, "__tsan_init") != nullptr)
        return {0x5500'0000'0000, 0x5540'0000'0000};
    return {0x3000'0000'0000, 0x4f00'0000'0000};
}

}  // namespace

AddressRange& AddressRange::operator=(AddressRange&& other) noexcept {
    std::swap(base_, other.base_);
    std::swap(size_, other.size_);
    return *this;
}

AddressRange::~AddressRange() {
    if (size_ != 0)
        ::munmap(base_, size_);
}

std::optional<AddressRange> AddressRange::reserve_at(std::uintptr_t address, std::uint64_t size) {
    AddressRange range;
    range.base_ = reinterpret_cast<std::byte*>(address);
    if (!range.extend(size))
        return std::nullopt;
    return range;
}

AddressRange AddressRange::reserve_lasting(std::uint64_t size) {
    const auto [low, high] = quiet_addresses();
    std::random_device random;
    std::uniform_int_distribution<std::uintptr_t> steps(low / (2 * MiB), high / (2 * MiB));
    for (int attempt = 0; attempt < 100; ++attempt) {
        if (auto range = reserve_at(steps(random) * 2 * MiB, size))
            return std::move(*range);
    }
    fail(ErrorKind::no_space, "found no {} of free addresses", format_size(size));
}

AddressRange AddressRange::scratch(std::uint64_t size) {
    void* memory = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, unbacked, -1, 0);
    if (memory == MAP_FAILED)
        fail_errno("cannot allocate {}", format_size(size));
    ::madvise(memory, size, MADV_DONTFORK);
    AddressRange range;
    range.base_ = static_cast<std::byte*>(memory);
    range.size_ = size;
    return range;
}

bool AddressRange::extend(std::uint64_t size) {
    if (size <= size_)
        return true;
    if (!reserve_addresses(reinterpret_cast<std::uintptr_t>(base_) + size_, size - size_))
        return false;
    size_ = size;
    return true;
}

void map_fixed(std::byte* at, std::uint64_t length, int protection, int flags, int descriptor,
               std::uint64_t offset) {
    if (::mmap(at, length, protection, flags | MAP_FIXED, descriptor, offset) == MAP_FAILED ||
        ::madvise(at, length, MADV_DONTFORK) != 0)
        fail_errno("cannot map {} of a region", format_size(length));
}

}  // namespace pecos::region
