// SPDX-License-Identifier: MIT
#pragma once

#include <pecos/pecos.hpp>
#include <span>

#include "media/medium.hpp"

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
    /// As of opening. Each capture() ends one more epoch.
    [[nodiscard]] virtual Epoch first_persisted() const = 0;

    /// Before map().
    virtual void read(std::uint64_t offset, std::span<std::byte> bytes) = 0;
    /// Over addresses that the caller has reserved.
    virtual void map(std::byte* base) = 0;
    /// To a whole number of pages. Once mapped, inside a section and with the addresses reserved.
    virtual void grow(std::uint64_t size) = 0;
    /// How far it can grow and still leave the pool room to log a change to all of any region.
    [[nodiscard]] virtual std::uint64_t largest_loggable_size() = 0;

    /// With no section open: ranges that cover all that the executing epoch wrote. Unless there
    /// are none, capture() must follow, or the region must fail.
    virtual std::vector<media::ByteRange> find_writes() = 0;
    /// Ends the executing epoch.
    virtual void capture() = 0;
    /// While sections run: makes the captured epoch durable.
    virtual void persist() = 0;
    /// While sections run: throws if a page that the program has read is damaged. So does
    /// persist().
    virtual void verify_reads() {}
    /// Now and then between epochs, while sections run: a little of the work that can wait.
    virtual void tend() {}

    /// Whether it has memory that be_frugal() can give back.
    [[nodiscard]] virtual bool can_be_frugal() const { return false; }
    /// From any thread. While it is set, a cut copies nothing aside, and gives back all the pages
    /// that it can.
    virtual void be_frugal(bool /*frugal*/) {}

    /// If not -1, it gives POLLRDBAND when a cut should come at once.
    [[nodiscard]] virtual int urgency_descriptor() const { return -1; }
};

}  // namespace pecos::region
