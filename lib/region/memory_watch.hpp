// SPDX-License-Identifier: MIT
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "support/file_descriptor.hpp"

namespace pecos::region {

/// The most memory that this process could come to have now, by the machine and its cgroups.
std::uint64_t memory_limit();

/// A program can write pages faster than they are persisted, and until then they cannot be given
/// back. This calls `relieve`, on a thread of its own, whenever the process has taken a third of
/// the memory that was left to it.
class MemoryWatch {
public:
    /// Once `relieve` returns false it is not called again.
    explicit MemoryWatch(std::function<bool()> relieve);
    MemoryWatch(const MemoryWatch&) = delete;
    ~MemoryWatch();

private:
    void watch();
    /// False if it is to end.
    bool sleep_for(std::chrono::nanoseconds time);

    std::function<bool()> relieve_;
    /// Both from the start: opening files behind the program's back would upset its numbering.
    FileDescriptor usage_;
    std::uint64_t limit_;
    std::mutex mutex_;
    std::condition_variable ended_;
    bool ending_ = false;
    std::thread thread_;
};

}  // namespace pecos::region
