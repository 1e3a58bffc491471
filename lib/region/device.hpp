// SPDX-License-Identifier: MIT
#pragma once

#include <fcntl.h>
#include <span>

#include "kmod/uapi/pecos_ioctl.h"
#include "pool/types.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::region {

/// A region of the direct engine, opened through its node. pecos_ioctl.h describes each call.
class Device {
public:
    explicit Device(std::string_view name, int flags = O_RDWR);
    Device(const Device&) = delete;
    ~Device();

    [[nodiscard]] const FileDescriptor& file() const { return file_; }
    /// The whole region, shared and writable, until this object goes.
    std::span<std::byte> map();

    [[nodiscard]] pecos_status status() const;
    pool::Epoch cut() const;
    pool::Epoch sync() const;
    void wait(pool::Epoch epoch) const;
    void watch(pool::Epoch epoch) const;
    void set_timing(std::chrono::nanoseconds epoch, std::uint32_t acs_gap) const;
    void own_cuts() const;
    pool::Epoch pin(pool::Epoch epoch) const;
    /// Returns 0 or an errno.
    [[nodiscard]] int next_entry(pecos_read_entry& entry) const;

private:
    void call(unsigned long command, void* argument, const char* action) const;

    FileDescriptor file_;
    std::span<std::byte> mapping_;
};

}  // namespace pecos::region
