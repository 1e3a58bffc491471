// SPDX-License-Identifier: MIT
#pragma once

#include <limits>
#include <vector>

#include "model/sim/machine/source.hpp"

namespace pecos::sim {

/// Which of a trace's instructions to run.
struct Window {
    std::uint64_t skip = 0;
    std::uint64_t length = std::numeric_limits<std::int64_t>::max();
};

/// A program's addresses get physical memory in frames of this size, in the order of first use. A
/// frame is as large as a way of any usual L1 or L2, which so conflict as they would on the
/// program's own addresses.
inline constexpr std::uint64_t frame_size = 64 * 1024;

/// Turns what a trace says into steps: within the window, in physical memory, a line at a time.
class StepBuilder {
public:
    static constexpr std::uint64_t longest_gap = std::numeric_limits<std::int32_t>::max();

    explicit StepBuilder(Window window) : first_(window.skip), end_(window.skip + window.length) {}

    /// An access belongs to the last instruction before it. `count` is at most `longest_gap`.
    void execute(std::uint64_t count) {
        seen_ += count;
        if (seen_ > charged_ + longest_gap)
            charge_rest();
    }

    void access(Access::Kind kind, Address address, std::uint64_t size) {
        if ((first_ != 0 && seen_ <= first_) || past_window())
            return;
        for (bool continued = false; size != 0; continued = true) {
            const auto part =
                static_cast<std::uint8_t>(std::min(size, line_size - address % line_size));
            steps.push_back({physical(address), take_instructions(), kind, part, continued});
            address += part;
            size -= part;
        }
    }

    /// Adds a step for the instructions since the last access.
    void charge_rest() {
        if (const std::uint32_t instructions = take_instructions(); instructions != 0)
            steps.push_back({.instructions = instructions});
    }

    [[nodiscard]] bool past_window() const { return seen_ > end_; }
    [[nodiscard]] std::uint64_t instructions_seen() const { return seen_; }

    std::vector<Access> steps;

private:
    struct Mapping {
        Address frame = model::no_address;
        Address start = 0;
    };

    std::uint32_t take_instructions() {
        const std::uint64_t until = std::max(charged_, std::min(seen_, end_));
        return until - std::exchange(charged_, until);
    }

    Address physical(Address address) {
        const Address frame = address / frame_size;
        Mapping& recent = recent_[frame % recent_.size()];
        if (recent.frame != frame) {
            std::uint64_t& number = frames_[frame];
            if (number == 0)
                number = frames_.size();
            recent = {frame, (number - 1) * frame_size};
        }
        return recent.start + address % frame_size;
    }

    std::uint64_t first_, end_;
    std::uint64_t seen_ = 0;
    std::uint64_t charged_ = first_;
    AddressMap<std::uint64_t> frames_;  ///< numbered from 1
    std::array<Mapping, 256> recent_{};
};

}  // namespace pecos::sim
