// SPDX-License-Identifier: MIT
#pragma once

#include <memory>

#include "model/sim/machine/hierarchy.hpp"
#include "model/sim/machine/source.hpp"
#include "model/sim/workloads/task.hpp"

namespace pecos::sim {

class Thread;

/// A built-in program. Each of its operations is one transaction.
class Workload : public Registered<Workload> {
public:
    using Operation = Task (*)(Thread&);

    /// With `own_locks` all threads share one arena, and the operation takes the locks it needs.
    Workload(std::string name, std::string help, Operation operation, bool own_locks = false)
        : Registered(std::move(name), std::move(help)), operation(operation), own_locks(own_locks) {
        enlist(this);
    }

    [[nodiscard]] std::vector<std::unique_ptr<Source>> threads(const Config& config, unsigned cores,
                                                               std::uint64_t seed) const;

    Operation operation;
    bool own_locks;
};

/// One core's run of a workload. All its data is in simulated memory, which starts as zeroes, and
/// it learns that data only from the machine's loads.
class Thread : public Source {
public:
    /// An arena starts with the bytes allocated and a root pointer. A table of up to three words
    /// for each key follows, and then the heap.
    static constexpr Address allocated_word = 0, root_word = 8, table = line_size;
    static constexpr unsigned lock_count = 16;

    struct Shared {
        std::uint64_t keys, operations, compute;
        Address free_memory;  ///< beyond every arena
        Conflict conflict;
        bool locks_each_operation;
        std::array<bool, lock_count> locked{};
    };

    /// Awaiting it runs the step, and gives a load's value.
    struct Step : std::suspend_always {
        Thread& thread;

        void await_suspend(std::coroutine_handle<> waiting) { thread.waiting_ = waiting; }
        std::uint64_t await_resume() { return thread.word_; }
    };

    Thread(const Workload& workload, std::shared_ptr<Shared> shared, Address arena,
           std::uint64_t seed);

    /// The core waits for the value.
    Step load(Address address) { return make({address, 1, Access::load, 8, false, true}); }
    /// No later address or branch depends on the value.
    Step load_data(Address address) { return make({address, 1, Access::load, 8}); }
    Step store(Address address, std::uint64_t value) {
        word_ = value;
        return make({address, 1, Access::store, 8});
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
        return static_cast<double>(operation_) / shared_->operations;
    }

    const Address arena;
    Random random;

private:
    Step make(Access access) {
        step_ = access;
        step_.instructions += std::exchange(computed_, 0);
        return {{}, *this};
    }
    Step pause(std::uint8_t cycles) { return make({.kind = Access::pause, .size = cycles}); }
    Task run(Workload::Operation operation);

    std::shared_ptr<Shared> shared_;
    Access step_;
    std::uint64_t word_ = 0;
    std::uint64_t operation_ = 0;
    unsigned computed_ = 0;
    std::vector<unsigned> held_;
    Task main_;
    std::coroutine_handle<> waiting_;
};

}  // namespace pecos::sim
