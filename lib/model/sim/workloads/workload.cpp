// SPDX-License-Identifier: MIT
#include "model/sim/workloads/workload.hpp"

namespace pecos::sim {
namespace {

const Setting workload_keys("workload.keys", Unit::count, "100k", "16", "100M",
                            "possible keys, vertices or array elements");
const Setting workload_operations("workload.operations", Unit::count, "100k", "1", "1G",
                                  "for each core");
const Setting workload_instructions("workload.instructions", Unit::count, "0", "0", "20G",
                                    "for each core, in place of workload.operations unless 0");
const Setting workload_warm_up("workload.warm_up", Unit::count, "0", "0", "100M",
                               "operations for each core that build its structure before the run");
const Setting workload_compute("workload.compute", Unit::count, "0", "0", "100M",
                               "instructions of other work before each operation");
const Setting workload_shared("workload.shared", false,
                              "all cores work on one structure under a lock, not on one each");

constexpr unsigned key_instructions = 20;  // the generator and a division

constexpr std::uint64_t heap_offset(std::uint64_t keys) {
    return page_of(Thread::table + 3 * 8 * keys) + page_size;
}

/// Runs a thread to its end on the words of its arena, with no machine.
void run_untimed(Thread& thread, std::vector<std::uint64_t>& words) {
    for (auto steps = thread.next(); !steps.empty(); steps = thread.next()) {
        const std::uint64_t index = (steps[0].address - thread.arena) / 8;
        if (steps[0].kind == Access::load) {
            *thread.word() = index < words.size() ? words[index] : 0;
        } else if (steps[0].kind == Access::store) {
            words.resize(std::max(words.size(), index + 1));
            words[index] = *thread.word();
        }
    }
}

}  // namespace

std::vector<std::unique_ptr<Source>> Workload::threads(const Config& config, unsigned cores,
                                                       std::uint64_t seed, WarmStart& warm) const {
    const std::uint64_t keys = config[workload_keys];
    const std::uint64_t operations = config[workload_operations];
    const std::uint64_t instructions = config[workload_instructions];
    const std::uint64_t warm_up = config[workload_warm_up];
    const bool one_arena = own_locks || config[workload_shared] != 0;
    const unsigned arenas = one_arena ? 1 : cores;
    // No structure takes more than a line for each insertion. The odd size staggers the arenas.
    const std::uint64_t insertions =
        (warm_up + (instructions != 0 ? instructions / key_instructions + 1 : operations)) *
        (cores / arenas);
    const std::uint64_t arena_size = heap_offset(keys) + (insertions / 32 * 32 + 73) * line_size;
    const auto shared = std::make_shared<Thread::Shared>(
        Thread::Shared{keys, operations, instructions, config[workload_compute],
                       arena_size * arenas, llc_conflict(config, cores), one_arena && !own_locks});

    const decltype(warm.made_for) wanted{keys, warm_up, cores, arenas, arena_size, seed};
    if (std::exchange(warm.made_for, wanted) != wanted) {
        const auto building = std::make_shared<Thread::Shared>(*shared);
        building->operations = warm_up;
        building->instructions = 0;
        warm.arenas.assign(arenas, {});
        for (unsigned core = 0; core < cores; ++core) {
            // With the run's own seed, the run would find every key that it looked for.
            Thread thread(*this, building, core % arenas * arena_size, ~(seed * max_cores + core));
            run_untimed(thread, warm.arenas[core % arenas]);
        }
    }

    std::vector<std::unique_ptr<Source>> threads;
    threads.reserve(cores);
    for (unsigned core = 0; core < cores; ++core)
        threads.push_back(std::make_unique<Thread>(*this, shared, core % arenas * arena_size,
                                                   seed * max_cores + core,
                                                   warm.arenas[core % arenas]));
    return threads;
}

Thread::Thread(const Workload& workload, std::shared_ptr<Shared> shared, Address arena,
               std::uint64_t seed, std::span<const std::uint64_t> warm)
    : arena(arena),
      random(seed),
      shared_(std::move(shared)),
      warm_(warm),
      main_(run(workload.operation)),
      waiting_(main_.handle()) {}

std::span<const Access> Thread::next() {
    if (!main_.handle().done())
        waiting_.resume();
    return {&step_, main_.handle().done() ? 0U : 1U};
}

std::uint64_t Thread::random_key() {
    compute(key_instructions);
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
    for (; extent().first < extent().second; ++operation_) {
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
