// SPDX-License-Identifier: MIT
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>

namespace pecos::region {

/// A span of this process's address space, unmapped at the end with whatever was mapped over it.
class AddressRange {
public:
    AddressRange() = default;
    AddressRange(AddressRange&& other) noexcept
        : base_(std::exchange(other.base_, nullptr)), size_(std::exchange(other.size_, 0)) {}
    AddressRange& operator=(AddressRange&& other) noexcept;
    ~AddressRange();

    /// Inaccessible until something is mapped over it. Nothing if any of it is taken.
    static std::optional<AddressRange> reserve_at(std::uintptr_t address, std::uint64_t size);
    /// The same for the addresses that `region` was once given. Throws why it cannot have them.
    static AddressRange reserve_again(std::uintptr_t address, std::uint64_t size,
                                      const std::string& region);
    /// At a random address that other processes are unlikely to use, now or after a rebuild.
    static AddressRange reserve_lasting(std::uint64_t size);
    /// Zeroed memory anywhere, which costs only what is touched.
    static AddressRange scratch(std::uint64_t size);

    [[nodiscard]] std::byte* base() const { return base_; }
    [[nodiscard]] std::uint64_t size() const { return size_; }
    /// False if the addresses beyond it are taken.
    [[nodiscard]] bool extend(std::uint64_t size);

private:
    std::byte* base_ = nullptr;
    std::uint64_t size_ = 0;
};

/// mmap() over part of an AddressRange. A child process does not inherit it.
void map_fixed(std::byte* at, std::uint64_t length, int protection, int flags, int descriptor,
               std::uint64_t offset);

}  // namespace pecos::region
