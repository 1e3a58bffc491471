// SPDX-License-Identifier: MIT
#pragma once

#include <optional>
#include <span>

#include "kmod/uapi/pecos_ioctl.h"
#include "pool/types.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::daemon {

/// The module's control node. pecos_ioctl.h describes each call.
class Module {
public:
    Module();

    [[nodiscard]] int descriptor() const { return control_.get(); }

    /// The locked pool that an earlier daemon lent, under the name `path`, if there is one.
    [[nodiscard]] std::optional<FileDescriptor> reopen_pool(const std::string& path) const;
    void lend_pool(std::span<std::byte> mapping) const;
    /// False if a region is open.
    [[nodiscard]] bool release_pool() const;

    void attach(pool::Slot slot) const;
    /// False if it is open.
    [[nodiscard]] bool detach(pool::Slot slot) const;
    void refresh(pool::Slot slot) const;
    /// Nothing if it is not attached.
    [[nodiscard]] std::optional<pecos_status> status(pool::Slot slot) const;

    [[nodiscard]] std::optional<pool::Slot> next_request() const;
    /// Does nothing if the module has the chunk already.
    void supply(pool::Slot slot, pool::Chunk chunk) const;
    [[nodiscard]] std::optional<pool::Chunk> reclaim(pool::Slot slot) const;
    /// False if it has no history to give up.
    bool shed(pool::Slot slot) const;
    void deny(pool::Slot slot) const;
    void hurry(pool::Slot slot) const;

private:
    /// Returns false for the errno `expected`, and throws for any other.
    bool call(unsigned long command, void* argument, const char* action, int expected = 0) const;

    FileDescriptor control_;
};

}  // namespace pecos::daemon
