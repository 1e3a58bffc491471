// SPDX-License-Identifier: MIT
#include "lazy/kernels/runner.hpp"

#include <atomic>
#include <exception>
#include <thread>

namespace pecos::lazy {
namespace {

/// What the threads of one run share.
struct Team {
    const Kernel& kernel;
    Persistence& persistence;
    std::vector<std::atomic<unsigned>> steps_done;
    std::atomic<bool> failed = false;
    std::exception_ptr failure = nullptr;
    alignas(64) std::atomic<std::size_t> next_tile = 0;
    std::atomic<std::size_t> next_task = 0;
    std::atomic<std::size_t> computed = 0;
    std::atomic<unsigned> threads = 0;

    /// No exception may leave a parallel section, so the first is kept for later.
    template <typename Work>
    void guard(Work work) noexcept {
        try {
            work();
        } catch (...) {
            if (!failed.exchange(true))
                failure = std::current_exception();
        }
    }
};

class TeamWorker final : public Worker {
public:
    TeamWorker(Team& team, std::vector<Floats>& scratches)
        : team_(team), persistence_(team.persistence), thread_(team.threads++) {
        scratch = scratches[thread_].data();
    }

    void recover_tiles() {
        for (std::size_t tile = 0; (tile = team_.next_tile++) < team_.steps_done.size();)
            team_.steps_done[tile] = persistence_.recover(tile);
    }

    void run_tasks() {
        const std::vector<Task>& tasks = team_.kernel.tasks();
        std::size_t computed = 0;
        for (std::size_t i = 0; !team_.failed && (i = team_.next_task++) < tasks.size();) {
            const Task& task = tasks[i];
            if (team_.steps_done[task.tile] > task.step)
                continue;
            await_steps(task.tile, task.step);
            persistence_.run_block(task, thread_, [this, &task](const auto& produced) {
                produced_ = &produced;
                team_.kernel.compute(task, persistence_.results(task.tile).data(), *this);
            });
            team_.steps_done[task.tile].store(task.step + 1, std::memory_order_release);
            ++computed;
        }
        team_.computed += computed;
    }

    const float* await(std::size_t tile) override {
        await_steps(tile, team_.kernel.tiles()[tile].steps);
        return persistence_.results(tile).data();
    }

    void produced(std::span<const float> results) override {
        persistence_.memory().stored(std::as_bytes(results));
        (*produced_)(std::as_bytes(results));
    }

    void consumed(std::span<const float> values) override {
        persistence_.memory().loaded(std::as_bytes(values));
    }

private:
    void await_steps(std::size_t tile, unsigned steps) const {
        constexpr unsigned patience = 2000;
        for (unsigned spins = 0; team_.steps_done[tile] < steps; ++spins) {
            if (team_.failed)
                throw std::runtime_error("another thread has failed");
            spins < patience ? __builtin_ia32_pause() : std::this_thread::yield();
        }
    }

    Team& team_;
    Persistence& persistence_;
    unsigned thread_;
    const Persistence::Produced* produced_ = nullptr;
};

}  // namespace

Runner::Runner(const Kernel& kernel, unsigned threads) : kernel_(kernel) {
    while (scratch_.size() < std::max(threads, 1U))
        scratch_.emplace_back(kernel.scratch_size());
}

std::size_t Runner::run(Persistence& persistence) {
    Team team{kernel_, persistence, std::vector<std::atomic<unsigned>>(kernel_.tiles().size())};
#pragma omp parallel num_threads(scratch_.size())
    {
        TeamWorker worker(team, scratch_);
        if (persistence.resumed()) {
            team.guard([&] { worker.recover_tiles(); });
#pragma omp barrier
        }
        team.guard([&] { worker.run_tasks(); });
    }
    if (team.failure)
        std::rethrow_exception(team.failure);
    return team.computed;
}

}  // namespace pecos::lazy
