// SPDX-License-Identifier: MIT
#include "region/section_gate.hpp"

#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <map>

#include "support/fail.hpp"
#include "support/no_cancel.hpp"
#include "support/text.hpp"

namespace pecos::region {
namespace {

using ThreadSlots = std::map<std::uint64_t, std::shared_ptr<ThreadSlot>>;

bool membarrier(int command) {
    return ::syscall(SYS_membarrier, command, 0, 0) == 0;
}

ThreadSlots& slots_of_this_thread(void (*at_thread_end)(void*)) {
    // A key and not a thread_local: the main thread needs its slots while static objects close.
    static const pthread_key_t key = [&] {
        pthread_key_t created{};
        ::pthread_key_create(&created, at_thread_end);
        return created;
    }();
    auto* own = static_cast<ThreadSlots*>(::pthread_getspecific(key));
    if (own == nullptr)
        ::pthread_setspecific(key, own = new ThreadSlots);
    return *own;
}

std::uint64_t next_gate_id() {
    static std::atomic<std::uint64_t> gates = 0;
    return ++gates;
}

}  // namespace

constinit thread_local SectionGate::LastUsed SectionGate::last_used{};

SectionGate::SectionGate(std::string region_name)
    : state_(membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) ? 0U : needs_barriers),
      id_(next_gate_id()),
      region_name_(std::move(region_name)) {}

void SectionGate::end_thread(void* slots) {
    const std::unique_ptr<ThreadSlots> own(static_cast<ThreadSlots*>(slots));
    last_used = {};
    for (const auto& [gate, slot] : *own)
        slot->thread_has_ended = true;
}

std::vector<std::uint64_t> SectionGate::others_entered() const {
    std::vector<std::uint64_t> others;
    for (const auto& [gate, slot] : slots_of_this_thread(end_thread)) {
        if (gate != id_ && slot->depth.load(std::memory_order_relaxed) != 0)
            others.push_back(gate);
    }
    return others;
}

ThreadSlot& SectionGate::find_slot() {
    ThreadSlots* own = &slots_of_this_thread(end_thread);
    auto found = own->find(id_);
    if (found == own->end()) {
        if (is_forked())
            throw_if_failed();
        // Those that no gate shares any longer are of closed regions.
        std::erase_if(*own, [](const auto& entry) { return entry.second.use_count() == 1; });
        found = own->emplace(id_, std::make_shared<ThreadSlot>()).first;
        const std::lock_guard lock(mutex_);
        slots_.push_back(found->second);
    }
    last_used = {id_, found->second.get()};
    return *last_used.slot;
}

void SectionGate::enter_slowly(ThreadSlot& slot) {
    slot.depth.exchange(1);
    if (state_ == needs_barriers)
        return;
    slot.depth.store(0, std::memory_order_release);
    if (!is_forked()) {
        const NoCancel no_cancel;
        std::unique_lock lock(mutex_);
        emptied_.notify_one();
        opened_.wait(lock, [&] { return (state_ & (closing | throttled)) == 0; });
        if (!has_failed()) {
            slot.depth.store(1, std::memory_order_relaxed);
            slot.was_entered.store(true, std::memory_order_relaxed);
            return;
        }
    }
    throw_if_failed();
}

void SectionGate::wake_cutter(ThreadSlot& slot) noexcept {
    slot.depth.exchange(0);
    if ((state_ & (closing | forked)) != closing)
        return;
    const std::lock_guard lock(mutex_);
    emptied_.notify_one();
}

bool SectionGate::is_empty() {
    bool empty = true;
    for (const auto& slot : slots_) {
        const bool ended = slot->thread_has_ended;
        if (slot->depth == 0)
            continue;
        empty = false;
        if (ended && !failure_) {
            failure_.emplace(ErrorKind::failed, "a thread ended inside a section");
            state_ |= failed;
        }
    }
    return empty;
}

bool SectionGate::close(std::chrono::nanoseconds patience) {
    std::unique_lock lock(mutex_);
    const bool ordered = (state_.fetch_or(closing) & needs_barriers) != 0 ||
                         membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
    const int code = errno;
    const bool empty =
        ordered && emptied_.wait_for(lock, patience, [&] { return is_empty() || has_failed(); });
    lock.unlock();
    if (empty && !has_failed())
        return true;

    open();
    if (!ordered)
        throw system_error(code, "membarrier has stopped working");
    throw_if_failed();
    return false;
}

void SectionGate::open() {
    const std::lock_guard lock(mutex_);
    state_ &= ~closing;
    opened_.notify_all();
}

void SectionGate::throttle(bool on) {
    const std::lock_guard lock(mutex_);
    if (on)
        state_ |= throttled;
    else
        state_ &= ~throttled;
    opened_.notify_all();
}

bool SectionGate::take_activity() {
    const std::lock_guard lock(mutex_);
    bool active = false;
    std::erase_if(slots_, [&](const auto& slot) {
        const bool done = slot->thread_has_ended && slot->depth == 0;
        active |= slot->was_entered.exchange(false);
        return done;
    });
    return active;
}

void SectionGate::fail(const Error& reason) {
    const std::lock_guard lock(mutex_);
    if (!failure_)
        failure_ = reason;
    state_ |= failed;
    emptied_.notify_one();
}

void SectionGate::throw_if_failed() const {
    if (!has_failed())
        return;
    if (is_forked())
        pecos::fail(ErrorKind::invalid,
                    "region {} was opened before a fork, and belongs to the parent",
                    quote(region_name_));
    const std::lock_guard lock(mutex_);
    const Error reason = (state_ & overflowed) != 0
                             ? Error(ErrorKind::no_space, "the pool had no room to log an epoch")
                             : *failure_;
    pecos::fail(
        reason.kind(),
        "region {} persists nothing more: {}; open it again to go on from its last persisted epoch",
        quote(region_name_), reason.what());
}

}  // namespace pecos::region
