// SPDX-License-Identifier: MIT
#pragma once

#include <pecos/pecos.hpp>
#include <span>

namespace pecos::region {

/// How one open region's writes reach the pool. The caller keeps sections and cuts apart.
class Engine {
public:
    Engine() = default;
    Engine(const Engine&) = delete;
    virtual ~Engine() = default;

    [[nodiscard]] virtual std::uint64_t size() const = 0;
    [[nodiscard]] virtual std::chrono::nanoseconds stored_epoch_length() const = 0;
    [[nodiscard]] virtual std::string_view tracking() const = 0;
    [[nodiscard]] virtual std::uint64_t bytes_logged() const = 0;
    /// As of opening. Each capture() that returns true ends one more epoch.
    [[nodiscard]] virtual Epoch first_persisted() const = 0;

    /// Before map().
    virtual void read(std::uint64_t offset, std::span<std::byte> bytes) = 0;
    /// Over addresses that the caller has reserved.
    virtual void map(std::byte* base) = 0;
    /// To a whole number of pages. Once mapped, inside a section and with the addresses reserved.
    virtual void grow(std::uint64_t size) = 0;

    /// With no section open: ends the executing epoch, unless it is empty and `even_if_empty` is
    /// not set.
    virtual bool capture(bool even_if_empty) = 0;
    /// While sections run: makes the captured epoch durable.
    virtual void persist() = 0;

    /// If not -1, it gives POLLRDBAND when a cut should come at once.
    [[nodiscard]] virtual int urgency_descriptor() const { return -1; }
};

}  // namespace pecos::region
