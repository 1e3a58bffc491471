// SPDX-License-Identifier: MIT
#include "model/sim/machine/core.hpp"

namespace pecos::sim {
namespace {

const Setting core_window("core.window", Unit::count, "0", "0", "4096",
                          "instructions that may run past a load; 0 is in order");
const Setting core_store_buffer("core.store_buffer", Unit::count, "16", "1", "1024", "entries");
const Setting transaction_stores("transaction.stores", Unit::count, "8", "1", "1M",
                                 "stores per transaction where the input marks none");

constexpr Time longest_run = Time{1} << 62;

}  // namespace

Core::Core(Hardware& hardware, Scheme& scheme, bool transactional, unsigned number, Source& source,
           Counts& counts)
    : hw_(hardware),
      scheme_(scheme),
      source_(source),
      counts_(counts),
      word_(source.word()),
      number_(number),
      transactional_(transactional),
      window_(hardware.config[core_window]),
      stores_per_transaction_(hardware.config[transaction_stores]),
      lookahead_(hardware, number),
      store_buffer_(hardware.config[core_store_buffer]) {
    take_next();
}

bool Core::refill() {
    const std::span<const Access> steps = source_.next();
    next_ = steps.data();
    end_ = next_ + steps.size();
    return !steps.empty();
}

// A step's instructions are charged ahead of it, so that cores take turns by the time of the
// access.
inline void Core::take_next() {
    if (next_ == end_ && !refill())
        return;
    lookahead_.begin(*next_);
    const std::uint64_t until = instructions_ + next_->instructions;
    for (; !loads_.empty() && loads_.front().last_instruction < until; loads_.pop_front()) {
        const PendingLoad& oldest = loads_.front();
        time_ += (oldest.last_instruction - instructions_) * hw_.issue_time;
        instructions_ = oldest.last_instruction;
        stall_until(oldest.done);
    }
    time_ += (until - instructions_) * hw_.issue_time;
    instructions_ = until;
    hw_.instructions_ += next_->instructions;
}

// As in cachegrind, an access that spans lines is one miss at most.
inline void Core::count_miss(const Access& access, std::uint64_t misses_before) {
    const bool counted = access.continued && access_missed_;
    access_missed_ = counted || hw_.caches.l1_misses() != misses_before;
    counts_.l1_misses += access_missed_ && !counted;
}

inline void Core::load(const Access& access) {
    const std::uint64_t misses = hw_.caches.l1_misses();
    const auto [line, done] = scheme_.load(number_, access.address, time_);
    count_miss(access, misses);
    counts_.loads += !access.continued;
    counts_.load_time += done - time_;
    if (word_ != nullptr)
        std::memcpy(word_, &line[access.address % line_size], sizeof *word_);
    if (hw_.oracle_ != nullptr)
        counts_.wrong_loads += !hw_.oracle_->load_is_right(access.address, access.size, line);

    if (done <= time_ + hw_.cycle)  // the instruction's own cycle covers it
        return;
    if (window_ == 0 || access.blocking)
        time_ = done - hw_.cycle;
    else
        loads_.push_back({instructions_ + window_, done - hw_.cycle});
}

inline bool Core::store(const Access& access) {
    Time admitted = store_buffer_[oldest_store_];
    if (transactional_ && admitted <= time_)
        admitted = scheme_.admit_store(number_, time_);
    if (admitted > time_) {
        time_ = admitted;
        return false;
    }

    std::array<std::uint64_t, line_size / 8> value;
    value[0] = word_ != nullptr ? *word_ : scramble(++hw_.stores_made_);
    for (std::size_t i = 1; i * 8 < access.size; ++i)
        value[i] = scramble(value[i - 1]);
    const Bytes bytes = bytes_of(value).first(access.size);

    const std::uint64_t misses = hw_.caches.l1_misses();
    stores_done_ = std::max(stores_done_, scheme_.store(number_, access.address, bytes, time_));
    count_miss(access, misses);
    counts_.stores += !access.continued;
    store_buffer_[oldest_store_] = stores_done_;
    oldest_store_ = oldest_store_ + 1 == store_buffer_.size() ? 0 : oldest_store_ + 1;
    open_stores_ += transactional_;
    // Only now: the store's own miss may have forced a commit, which it then is no part of.
    if (hw_.oracle_ != nullptr)
        hw_.oracle_->store(transactional_ ? number_ : 0, access.address, bytes);
    return true;
}

bool Core::commit() {
    if (open_stores_ != 0) {
        if (!std::exchange(committing_, true) && hw_.oracle_ != nullptr)
            hw_.oracle_->close(number_);
        const Scheme::Turn turn = scheme_.commit(number_, commits_ + 1, time_);
        stall_until(turn.until);
        if (!turn.finished)
            return false;
        ++commits_;
    }
    ++counts_.transactions;
    open_stores_ = 0;
    committing_ = marked_ = false;
    return true;
}

void Core::drain() {
    for (const PendingLoad& load : loads_)
        stall_until(load.done);
    loads_.clear();
    stall_until(stores_done_ - std::min(stores_done_, hw_.cycle));
}

inline void Core::step() {
    if (hw_.instructions_ >= hw_.epoch_end_) [[unlikely]] {
        hw_.epoch_end_ = hw_.instructions_ + hw_.epoch_length_;
        scheme_.end_epoch(time_);
        return;
    }
    if (next_ == end_) [[unlikely]] {
        if (open_stores_ == 0 || commit()) {
            drain();
            finished_ = true;
            hw_.horizon_ = 0;
        }
        return;
    }
    const Access& access = *next_;
    if (open_stores_ >= stores_per_transaction_ && !marked_ && !access.continued) {
        commit();
        return;
    }
    if (access.kind == Access::load) {
        load(access);
    } else if (access.kind == Access::store) {
        if (!store(access))
            return;
    } else if (access.kind == Access::pause) {
        time_ += access.size * hw_.cycle;
    } else if (access.kind == Access::fence) {
        if (const Time admitted = scheme_.admit_fence(number_, time_); admitted > time_)
            return stall_until(admitted);
        drain();
    } else if (access.kind == Access::begin) {
        marked_ = true;
    } else if (access.kind == Access::commit && !commit()) {
        return;
    }
    ++next_;
    take_next();
}

unsigned Core::run(unsigned limit) {
    unsigned steps = 0;
    do
        step();
    while (++steps < limit && time_ < hw_.horizon_);
    if (time_ > longest_run)
        fail(ErrorKind::invalid, "the run is longer than the limit of 53 simulated days");
    return steps;
}

}  // namespace pecos::sim
