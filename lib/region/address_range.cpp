// SPDX-License-Identifier: MIT
#include "region/address_range.hpp"

#include <sys/mman.h>
#include <cstdlib>
#include <random>

#include "region/sanitizers.hpp"
#include "support/fail.hpp"
#include "support/text.hpp"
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
/// keeps its shadow below 0x1001'0000'0000.
constexpr std::pair<std::uintptr_t, std::uintptr_t> roomy_addresses{0x3000'0000'0000,
                                                                    0x4f00'0000'0000};
/// All that ThreadSanitizer leaves too. In so little, regions would too often collide or be unable
/// to grow, so it is not the default.
constexpr std::pair<std::uintptr_t, std::uintptr_t> sanitizer_addresses{0x5500'0000'0000,
                                                                        0x5540'0000'0000};

std::pair<std::uintptr_t, std::uintptr_t> quiet_addresses() {
    const char* variable = std::getenv("PECOS_ADDRESSES");
    const std::string chosen = lower_case(variable == nullptr ? "" : variable);
    if (!chosen.empty() && chosen != "sanitizer")
        fail(ErrorKind::invalid, "PECOS_ADDRESSES is {}, and may only be \"sanitizer\"",
             quote(chosen));
    return sanitizers::watches_threads() || !chosen.empty() ? sanitizer_addresses : roomy_addresses;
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

AddressRange AddressRange::reserve_again(std::uintptr_t address, std::uint64_t size,
                                         const std::string& region) {
    if (sanitizers::watches_threads() && address < sanitizer_addresses.first)
        fail(ErrorKind::unsupported,
             "region {} must be mapped at {:#x}, which ThreadSanitizer keeps for itself; it can "
             "open a region that was first opened under it, or with PECOS_ADDRESSES=sanitizer",
             quote(region), address);
    auto range = reserve_at(address, size);
    if (!range)
        fail(ErrorKind::busy,
             "region {} must be mapped at {:#x}, and this process uses those addresses; a region "
             "and its imported copy cannot be open in one process, nor a snapshot beside either",
             quote(region), address);
    return std::move(*range);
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
