// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "model/sim/machine/hierarchy.hpp"
#include "model/sim/machine/source.hpp"
#include "model/sim/workloads/task.hpp"

namespace pecos::sim {

class Thread;

/// The structures as workload.warm_up leaves them, as words from the start of each arena. They are
/// built outside the machine, so one copy serves every scheme.
struct WarmStart {
    std::array<std::uint64_t, 6> made_for{};
    std::vector<std::vector<std::uint64_t>> arenas;
};

/// A built-in program. Each of its operations is one transaction.
class Workload : public Registered<Workload> {
public:
    using Operation = Task (*)(Thread&);

    /// With `own_locks` all threads share one arena, and the operation takes the locks it needs.
    Workload(std::string name, std::string help, Operation operation, bool own_locks = false)
        : Registered(std::move(name), std::move(help)), operation(operation), own_locks(own_locks) {
        enlist(this);
    }

    /// `warm` is rebuilt unless it fits these arguments, and must outlive the threads.
    [[nodiscard]] std::vector<std::unique_ptr<Source>> threads(const Config& config, unsigned cores,
                                                               std::uint64_t seed,
                                                               WarmStart& warm) const;

    Operation operation;
    bool own_locks;
};

/// One core's run of a workload. All its data is in simulated memory, which starts as zeroes, and
/// it learns that data only from the machine's loads. Each word is kept there XOR its value after
/// the warm-up, so that no scheme has to be loaded with an image.
class Thread : public Source {
public:
    /// An arena starts with the bytes allocated and a root pointer. A table of up to three words
    /// for each key follows, and then the heap.
    static constexpr Address allocated_word = 0, root_word = 8, table = line_size;
    static constexpr unsigned lock_count = 16;

    struct Shared {
        std::uint64_t keys, operations, instructions, compute;
        Address free_memory;  ///< beyond every arena
        Conflict conflict;
        bool locks_each_operation;
        std::array<bool, lock_count> locked{};
    };

    /// Awaiting it runs the step, and gives a load's value.
    struct Step : std::suspend_always {
        Thread& thread;

        void await_suspend(std::coroutine_handle<> waiting) { thread.waiting_ = waiting; }
        std::uint64_t await_resume() { return thread.word_ ^ *thread.warm_word_; }
    };

    Thread(const Workload& workload, std::shared_ptr<Shared> shared, Address arena,
           std::uint64_t seed, std::span<const std::uint64_t> warm = {});

    /// The core waits for the value.
    Step load(Address address) { return access({address, 1, Access::load, 8, false, true}); }
    /// No later address or branch depends on the value.
    Step load_data(Address address) { return access({address, 1, Access::load, 8}); }
    Step store(Address address, std::uint64_t value) {
        const Step step = access({address, 1, Access::store, 8});
        word_ = value ^ *warm_word_;
        return step;
    }
    /// Instructions that touch only registers and the stack.
    void compute(unsigned instructions) { computed_ += instructions; }
    /// From 1 to `keys`, so that 0 can mean none.
    std::uint64_t random_key();
    Task allocate(std::uint64_t size, Address& block);
    /// Held until the transaction has committed. Take locks in rising order. They are volatile,
    /// and kept outside the simulated memory.
    Task lock(unsigned number);

    [[nodiscard]] const Shared& shared() const { return *shared_; }
    /// The number of the operation under way.
    [[nodiscard]] std::uint64_t operation() const { return operation_; }

    std::span<const Access> next() override;
    std::uint64_t* word() override { return &word_; }
    [[nodiscard]] std::optional<double> progress() const override {
        const auto [done, all] = extent();
        return std::min(1.0, static_cast<double>(done) / all);
    }

    const Address arena;
    Random random;

private:
    static constexpr std::uint64_t cold_word = 0;

    Step make(Access access) {
        step_ = access;
        step_.instructions += std::exchange(computed_, 0);
        instructions_ += step_.instructions;
        return {{}, *this};
    }
    Step access(Access access) {
        const std::uint64_t index = (access.address - arena) / 8;
        warm_word_ = index < warm_.size() ? &warm_[index] : &cold_word;
        __builtin_prefetch(warm_word_);  // a load needs it only after the other cores' turns
        return make(access);
    }
    /// How much of the run is done, and its length, in instructions or else in operations.
    [[nodiscard]] std::pair<std::uint64_t, std::uint64_t> extent() const {
        return shared_->instructions != 0 ? std::pair(instructions_, shared_->instructions)
                                          : std::pair(operation_, shared_->operations);
    }
    Step pause(std::uint8_t cycles) { return make({.kind = Access::pause, .size = cycles}); }
    Task run(Workload::Operation operation);

    std::shared_ptr<Shared> shared_;
    std::span<const std::uint64_t> warm_;
    Access step_;
    std::uint64_t word_ = 0;
    const std::uint64_t* warm_word_ = &cold_word;
    std::uint64_t operation_ = 0, instructions_ = 0;
    unsigned computed_ = 0;
    std::vector<unsigned> held_;
    Task main_;
    std::coroutine_handle<> waiting_;
};

}  // namespace pecos::sim
