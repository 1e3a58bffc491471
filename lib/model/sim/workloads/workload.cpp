// SPDX-License-Identifier: MIT
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

const Setting workload_keys("workload.keys", Unit::count, "100k", "16", "100M",
                            "possible keys, vertices or array elements");
const Setting workload_operations("workload.operations", Unit::count, "100k", "1", "1G",
                                  "for each core");
const Setting workload_compute("workload.compute", Unit::count, "0", "0", "100M",
                               "instructions of other work before each operation");
const Setting workload_shared("workload.shared", false,
                              "all cores work on one structure under a lock, not on one each");

constexpr std::uint64_t heap_offset(std::uint64_t keys) {
    return page_of(Thread::table + 3 * 8 * keys) + page_size;
}

}  // namespace

std::vector<std::unique_ptr<Source>> Workload::threads(const Config& config, unsigned cores,
                                                       std::uint64_t seed) const {
    const std::uint64_t keys = config[workload_keys];
    const std::uint64_t operations = config[workload_operations];
    const bool one_arena = own_locks || config[workload_shared] != 0;
    // No structure takes more than a line for each insertion. The odd size staggers the arenas.
    const std::uint64_t arena_size =
        heap_offset(keys) + (operations * (one_arena ? cores : 1) / 32 * 32 + 73) * line_size;
    const auto shared = std::make_shared<Thread::Shared>(Thread::Shared{
        keys, operations, config[workload_compute], arena_size * (one_arena ? 1 : cores),
        llc_conflict(config, cores), one_arena && !own_locks});

    std::vector<std::unique_ptr<Source>> threads;
    threads.reserve(cores);
    for (unsigned core = 0; core < cores; ++core)
        threads.push_back(std::make_unique<Thread>(*this, shared, one_arena ? 0 : core * arena_size,
                                                   seed * max_cores + core));
    return threads;
}

Thread::Thread(const Workload& workload, std::shared_ptr<Shared> shared, Address arena,
               std::uint64_t seed)
    : arena(arena),
      random(seed),
      shared_(std::move(shared)),
      main_(run(workload.operation)),
      waiting_(main_.handle()) {}

std::span<const Access> Thread::next() {
    if (!main_.handle().done())
        waiting_.resume();
    return {&step_, main_.handle().done() ? 0U : 1U};
}

std::uint64_t Thread::random_key() {
    compute(20);  // the generator and a division
    return 1 + random.below(shared_->keys);
}

Task Thread::allocate(std::uint64_t size, Address& block) {
    const std::uint64_t allocated = co_await load(arena + allocated_word);
    compute(4);
    co_await store(arena + allocated_word, allocated + size);
    block = arena + heap_offset(shared_->keys) + allocated;
}

// Code runs right after the step before it. After an empty pause, that is in order with all cores.
Task Thread::lock(unsigned number) {
    compute(4);
    co_await pause(0);
    while (shared_->locked[number])
        co_await pause(50);
    shared_->locked[number] = true;
    held_.push_back(number);
}

Task Thread::run(Workload::Operation operation) {
    for (; operation_ < shared_->operations; ++operation_) {
        compute(shared_->compute);
        co_await make({.instructions = 1, .kind = Access::begin});
        if (shared_->locks_each_operation)
            co_await lock(0);
        co_await operation(*this);
        co_await make({.instructions = 1, .kind = Access::commit});
        if (held_.empty())
            continue;
        co_await make({.instructions = 1, .kind = Access::fence});
        co_await pause(0);
        for (const unsigned number : std::exchange(held_, {}))
            shared_->locked[number] = false;
        co_await pause(50);  // gives a waiting core its turn
    }
}

}  // namespace pecos::sim
