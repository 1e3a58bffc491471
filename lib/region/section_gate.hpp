// SPDX-License-Identifier: MIT
#pragma once

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <pecos/error.hpp>
#include <vector>

#include "region/unwinding.hpp"

namespace pecos::region {

/// What one thread is doing in one region. Only that thread writes `depth`.
struct alignas(64) ThreadSlot {
    std::atomic<std::uint32_t> depth = 0;
    std::atomic<bool> was_entered = false;
    std::atomic<bool> thread_has_ended = false;
    Unwinding unwinding;
};

/// Keeps sections and cuts apart, at no cost to sections while no cut waits.
///
/// A thread marks its slot and then reads the state; a cutter sets the state and then reads the
/// slots. One of them must see the other. The cutter pays for that with membarrier(2), so a section
/// needs no atomic instruction. Where membarrier is forbidden, sections pay with one.
class SectionGate {
public:
    enum Flag : std::uint32_t {
        closing = 1,
        needs_barriers = 2,
        failed = 4,
        forked = 8,
        overflowed = 16,
        throttled = 32,
    };

    explicit SectionGate(std::string region_name);
    SectionGate(const SectionGate&) = delete;

    /// Waits while a cut is under way. Throws if the region has failed.
    ThreadSlot& enter() {
        ThreadSlot& slot = own_slot();
        const std::uint32_t depth = slot.depth.load(std::memory_order_relaxed);
        slot.depth.store(depth + 1, std::memory_order_relaxed);
        if (depth == 0) {
            slot.was_entered.store(true, std::memory_order_relaxed);
            std::atomic_signal_fence(std::memory_order_seq_cst);
            if (state_.load(std::memory_order_acquire) != 0) [[unlikely]]
                enter_slowly(slot);
        }
        return slot;
    }

    void leave(ThreadSlot& slot) noexcept {
        const std::uint32_t depth = slot.depth.load(std::memory_order_relaxed) - 1;
        slot.depth.store(depth, std::memory_order_release);
        std::atomic_signal_fence(std::memory_order_seq_cst);
        if (depth == 0 && state_.load(std::memory_order_relaxed) != 0) [[unlikely]]
            wake_cutter(slot);
    }

    ThreadSlot& own_slot() { return last_used.gate == id_ ? *last_used.slot : find_slot(); }
    [[nodiscard]] bool is_inside() { return own_slot().depth.load(std::memory_order_relaxed) != 0; }

    /// Never used again in this process.
    [[nodiscard]] std::uint64_t id() const { return id_; }
    /// The ids of the other gates that this thread is inside.
    [[nodiscard]] std::vector<std::uint64_t> others_entered() const;

    /// Holds new sections off and waits for the open ones. If that takes longer than `patience` it
    /// opens again and returns false: one of them may be waiting for a thread that we hold off.
    bool close(std::chrono::nanoseconds patience);
    void open();
    /// Holds new sections off too, whatever cuts begin and end meanwhile.
    void throttle(bool on);
    /// Whether a section has begun since the last call.
    bool take_activity();

    /// The first reason stays.
    void fail(const Error& reason);
    void fail_from_signal(Flag reason) { state_.fetch_or(reason); }
    [[nodiscard]] bool has_failed() const { return (state_ & (failed | forked | overflowed)) != 0; }
    [[nodiscard]] bool is_forked() const { return (state_ & forked) != 0; }
    void throw_if_failed() const;

private:
    struct LastUsed {
        std::uint64_t gate;
        ThreadSlot* slot;
    };
    [[gnu::tls_model("initial-exec")]] static constinit thread_local LastUsed last_used;

    static void end_thread(void* slots);
    ThreadSlot& find_slot();
    void enter_slowly(ThreadSlot& slot);
    void wake_cutter(ThreadSlot& slot) noexcept;
    bool is_empty();

    std::atomic<std::uint32_t> state_;
    const std::uint64_t id_;
    const std::string region_name_;

    alignas(64) mutable std::mutex mutex_;
    std::condition_variable emptied_;
    std::condition_variable opened_;
    std::vector<std::shared_ptr<ThreadSlot>> slots_;
    std::optional<Error> failure_;
};

/// A section that an exception may end without harm.
class Entered {
public:
    explicit Entered(SectionGate& gate) : gate_(gate), slot_(gate.enter()) {}
    Entered(const Entered&) = delete;
    ~Entered() { gate_.leave(slot_); }

private:
    SectionGate& gate_;
    ThreadSlot& slot_;
};

}  // namespace pecos::region
