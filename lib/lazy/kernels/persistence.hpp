// SPDX-License-Identifier: MIT
//
// The policies that the paper compares. All keep a kernel's results in a workspace, so that they
// lie in the same place; the eager ones use its table for words of their own.
#pragma once

#include <functional>

#include "lazy/format.hpp"
#include "lazy/kernels/kernel.hpp"
#include "lazy/memory.hpp"

namespace pecos::lazy {

enum class Policy {
    plain,    ///< nothing: after a crash, all is computed again
    lazy,     ///< a checksum for each block
    eager,    ///< EagerRecompute: each block is flushed, and a tile caught in mid-step starts again
    logging,  ///< each block is a transaction with an undo log, as in the paper's figure 2
};

std::string_view name_of(Policy policy);

/// The workspace that a kernel needs, under any policy but for `logging_threads`, who need logs.
Options options_for(const Kernel& kernel, unsigned logging_threads = 0);

class Persistence {
public:
    using Produced = std::function<void(Memory::Place)>;
    /// Does a block's work, and reports each part of its results.
    using Compute = std::function<void(const Produced&)>;

    virtual ~Persistence() = default;

    [[nodiscard]] Memory& memory() const { return *memory_; }
    [[nodiscard]] bool resumed() const { return resumed_; }
    [[nodiscard]] std::span<float> results() const;
    [[nodiscard]] std::span<float> results(std::size_t tile) const;

    /// After a crash: how many of the tile's steps are done. If none, it is ready for the first.
    virtual unsigned recover(std::size_t tile) = 0;
    virtual void run_block(Task task, unsigned thread, const Compute& compute) = 0;

protected:
    Persistence(const Kernel& kernel, std::shared_ptr<Memory> memory, bool resumed)
        : kernel_(kernel), memory_(std::move(memory)), resumed_(resumed) {}

    void repair(std::size_t tile);

    const Kernel& kernel_;
    std::shared_ptr<Memory> memory_;
    bool resumed_;
};

/// Over memory that has been through resume_or_format(), which gave `resumed`.
std::unique_ptr<Persistence> make_persistence(Policy policy, const Kernel& kernel,
                                              std::shared_ptr<Memory> memory,
                                              const Options& options, bool resumed);

}  // namespace pecos::lazy
