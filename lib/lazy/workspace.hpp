// SPDX-License-Identifier: MIT
#pragma once

#include <atomic>
#include <mutex>
#include <pecos/lazy.hpp>

#include "lazy/format.hpp"
#include "lazy/memory.hpp"

namespace pecos::lazy::detail {

/// What a Workspace is. Blocks take its lock only to make something durable.
class State {
public:
    /// Over memory that has been through resume_or_format(), which gave `resumed`.
    static Workspace attach(std::shared_ptr<Memory> memory, const Options& options, bool resumed);

    State(std::shared_ptr<Memory> memory, const Options& options, bool resumed);

    [[nodiscard]] Checksum checksum() const { return options_.checksum; }
    void begin(Block& block);
    void end(Block& block);
    void clean();

private:
    friend class lazy::Workspace;
    using Clock = std::chrono::steady_clock;

    static std::uint64_t entry_for(std::uint64_t key, Sum& sum);
    void check_keys(std::uint64_t first, std::uint64_t count) const;
    [[nodiscard]] std::uint64_t entry_offset(std::uint64_t key) const;
    [[nodiscard]] std::uint64_t entry(std::uint64_t key) const;
    void persist(const std::vector<Memory::Place>& places);
    bool is_time_to_clean();

    std::shared_ptr<Memory> memory_;
    Options options_;
    Layout layout_;
    bool resumed_;
    std::atomic<std::uint64_t> first_blocks_ = 0;
    std::atomic<std::uint64_t> ended_ = 0;
    std::atomic<Clock::time_point> cleaned_ = Clock::now();
    std::mutex persisting_;
};

}  // namespace pecos::lazy::detail
