// SPDX-License-Identifier: MIT
//
// Nothing here orders a block's results before its entry: either may become durable first, and only
// a match counts. So flushes are never needed for safety. They are there to make progress certain.
#include "lazy/workspace.hpp"

#include <algorithm>

#include "support/fail.hpp"

namespace pecos::lazy {
namespace detail {

/// A crash may leave no trace of the work that it lost, so this many blocks after a restart are
/// taken for recovery in any case. Otherwise crashes in quick succession could lose all, each time.
constexpr std::uint64_t first_eager_blocks = 16;

Workspace State::attach(std::shared_ptr<Memory> memory, const Options& options, bool resumed) {
    return Workspace(std::make_unique<State>(std::move(memory), options, resumed));
}

State::State(std::shared_ptr<Memory> memory, const Options& options, bool resumed)
    : memory_(std::move(memory)), options_(options), layout_(options), resumed_(resumed) {}

void State::begin(Block& block) {
    check_keys(block.key_, 1);
    block.notes_places_ =
        resumed_ && (entry(block.key_) != 0 ||
                     (first_blocks_ < first_eager_blocks && first_blocks_++ < first_eager_blocks));
}

void State::end(Block& block) {
    const Memory::Place entry =
        memory_->store_word(entry_offset(block.key_), entry_for(block.key_, block));
    if (block.notes_places_) {
        block.places_.push_back(entry);
        persist(block.places_);
    }
    if (is_time_to_clean()) {
        clean();
        // From its end, or a cleaning longer than the period would follow every block.
        cleaned_ = Clock::now();
    }
}

void State::clean() {
    persist({memory_->bytes().subspan(Layout::results, layout_.size - Layout::results)});
}

std::uint64_t State::entry_for(std::uint64_t key, Sum& sum) {
    const std::uint64_t checksum = sum.value();
    return table_entry(key, checksum, sum.length_, sum.all_zero_);
}

void State::check_keys(std::uint64_t first, std::uint64_t count) const {
    if (first > options_.blocks || count > options_.blocks - first)
        fail(ErrorKind::invalid, "{} has no block {}: its keys are 0 to {}",
             memory_->medium().name(), std::max(first, options_.blocks), options_.blocks - 1);
}

std::uint64_t State::entry_offset(std::uint64_t key) const {
    return layout_.table + key * sizeof(std::uint64_t);
}

std::uint64_t State::entry(std::uint64_t key) const {
    return memory_->load_word(entry_offset(key));
}

void State::persist(const std::vector<Memory::Place>& places) {
    // A block that added copies of its results has not told us where they are.
    if (!std::ranges::all_of(places, [this](Memory::Place place) { return memory_->holds(place); }))
        return clean();
    for (const Memory::Place place : places)
        memory_->flush(place);
    // The kernel reports a failed sync only once, and the medium must latch it before the next.
    const std::lock_guard lock(persisting_);
    memory_->fence();
}

bool State::is_time_to_clean() {
    if (options_.clean_every_blocks != 0 && ++ended_ % options_.clean_every_blocks == 0)
        return true;
    if (options_.clean_period.count() == 0)
        return false;
    const Clock::time_point now = Clock::now();
    Clock::time_point last = cleaned_;
    return std::chrono::floor<std::chrono::milliseconds>(now - last) >= options_.clean_period &&
           cleaned_.compare_exchange_strong(last, now);
}

}  // namespace detail

Block::Block(detail::State& state, std::uint64_t key)
    : Sum(state.checksum()), state_(state), key_(key) {
    state.begin(*this);
}

void Block::end() {
    state_.end(*this);
}

Workspace::Workspace(std::unique_ptr<detail::State> state) : state_(std::move(state)) {}
Workspace::Workspace(Workspace&&) noexcept = default;
Workspace& Workspace::operator=(Workspace&&) noexcept = default;
Workspace::~Workspace() = default;

bool Workspace::resumed() const {
    return state_->resumed_;
}

void Workspace::clean() {
    state_->clean();
}

std::span<std::byte> Workspace::bytes() const {
    return state_->memory_->bytes().subspan(Layout::results, state_->options_.bytes);
}

Checksum Workspace::checksum() const {
    return state_->checksum();
}

bool Workspace::any_ended(std::uint64_t first_key, std::uint64_t steps) const {
    state_->check_keys(first_key, steps);
    for (std::uint64_t key = first_key; key < first_key + steps; ++key)
        if (state_->entry(key) != 0)
            return true;
    return false;
}

std::uint64_t Workspace::steps_matching(std::uint64_t first_key, std::uint64_t steps,
                                        Sum& sum) const {
    for (; steps > 0; --steps) {
        const std::uint64_t key = first_key + steps - 1;
        if (state_->entry(key) == detail::State::entry_for(key, sum))
            break;
    }
    return steps;
}

}  // namespace pecos::lazy
