// SPDX-License-Identifier: MIT
#include "lazy/kernels/persistence.hpp"

#include <algorithm>

#include "lazy/workspace.hpp"
#include "support/fail.hpp"

namespace pecos::lazy {
namespace {

constexpr std::uint64_t cache_line = 64;

/// A line for the log's status, then room for a tile.
std::uint64_t log_size(const Kernel& kernel) {
    return cache_line + std::ranges::max(kernel.tiles(), {}, &Tile::size).size * sizeof(float);
}

class Plain final : public Persistence {
public:
    Plain(const Kernel& kernel, std::shared_ptr<Memory> memory, bool resumed)
        : Persistence(kernel, std::move(memory), resumed) {}

    unsigned recover(std::size_t tile) override {
        repair(tile);
        return 0;
    }

    void run_block(Task /*task*/, unsigned /*thread*/, const Compute& compute) override {
        compute([](Memory::Place) {});
    }
};

class Lazy final : public Persistence {
public:
    Lazy(const Kernel& kernel, const std::shared_ptr<Memory>& memory, const Options& options,
         bool resumed)
        : Persistence(kernel, memory, resumed),
          workspace_(detail::State::attach(memory, options, resumed)) {}

    unsigned recover(std::size_t number) override {
        const Tile& tile = kernel_.tiles()[number];
        return workspace_.recover(tile.first_key, tile.steps, results(number),
                                  [&] { repair(number); });
    }

    void run_block(Task task, unsigned /*thread*/, const Compute& compute) override {
        Block block = workspace_.begin(kernel_.tiles()[task.tile].first_key + task.step);
        compute([&](Memory::Place results) { block.add(results); });
        block.end();
    }

private:
    Workspace workspace_;
};

/// Keeps one durable word for each tile: how many of its steps are done.
class Eager : public Persistence {
public:
    Eager(const Kernel& kernel, std::shared_ptr<Memory> memory, const Options& options,
          bool resumed)
        : Persistence(kernel, std::move(memory), resumed), table_(Layout(options).table) {}

    unsigned recover(std::size_t tile) override {
        const unsigned steps = memory_->load_word(progress_offset(tile));
        if (steps == 0)
            repair(tile);
        return steps;
    }

    void run_block(Task task, unsigned /*thread*/, const Compute& compute) override {
        if (task.step != 0)
            commit(progress_offset(task.tile), 0);
        compute([this](Memory::Place results) { memory_->flush(results); });
        memory_->fence();
        commit(progress_offset(task.tile), task.step + 1);
    }

protected:
    [[nodiscard]] std::uint64_t progress_offset(std::size_t tile) const {
        return table_ + tile * sizeof(std::uint64_t);
    }

    void commit(std::uint64_t offset, std::uint64_t value) {
        memory_->flush(memory_->store_word(offset, value));
        memory_->fence();
    }

private:
    std::uint64_t table_;
};

/// Each thread has a log, after the results. Its status names the block that it can undo.
class Logging final : public Eager {
public:
    Logging(const Kernel& kernel, std::shared_ptr<Memory> memory, const Options& options,
            bool resumed)
        : Eager(kernel, std::move(memory), options, resumed),
          log_size_(log_size(kernel)),
          logs_((options.bytes - results().size_bytes()) / log_size_) {
        for (unsigned thread = 0; resumed && thread < logs_; ++thread)
            undo(thread);
    }

    void run_block(Task task, unsigned thread, const Compute& compute) override {
        if (thread >= logs_)
            fail(ErrorKind::invalid, "the workspace has logs for only {} threads", logs_);
        copy_and_flush(std::as_bytes(results(task.tile)), log(thread, task.tile));
        memory_->fence();
        commit(status_offset(thread), (task.tile + 1) << 32 | task.step);
        compute([this](Memory::Place results) { memory_->flush(results); });
        close(thread, task.tile, task.step + 1);
    }

private:
    [[nodiscard]] std::uint64_t status_offset(unsigned thread) const {
        return Layout::results + results().size_bytes() + thread * log_size_;
    }

    [[nodiscard]] std::span<std::byte> log(unsigned thread, std::size_t tile) const {
        return memory_->bytes().subspan(status_offset(thread) + cache_line,
                                        results(tile).size_bytes());
    }

    void copy_and_flush(Memory::Place from, std::span<std::byte> to) {
        std::ranges::copy(from, to.begin());
        memory_->loaded(from);
        memory_->stored(to);
        memory_->flush(to);
    }

    void close(unsigned thread, std::size_t tile, unsigned steps) {
        commit(progress_offset(tile), steps);
        commit(status_offset(thread), 0);
    }

    void undo(unsigned thread) {
        const std::uint64_t status = memory_->load_word(status_offset(thread));
        if (status == 0)
            return;
        const std::size_t tile = (status >> 32) - 1;
        copy_and_flush(log(thread, tile), std::as_writable_bytes(results(tile)));
        close(thread, tile, static_cast<std::uint32_t>(status));
    }

    std::uint64_t log_size_;
    std::uint64_t logs_;
};

}  // namespace

std::string_view name_of(Policy policy) {
    constexpr std::array names{"plain", "lazy", "eager", "logging"};
    return names.at(static_cast<std::size_t>(policy));
}

Options options_for(const Kernel& kernel, unsigned logging_threads) {
    const Shape& shape = kernel.shape();
    return {.bytes = kernel.result_size() * sizeof(float) + logging_threads * log_size(kernel),
            .blocks = kernel.tasks().size(),
            .key = fmt::format("{} {} {} {} {}", kernel.name(), shape.size, shape.tile, shape.lanes,
                               fingerprint(kernel.input()))};
}

std::span<float> Persistence::results() const {
    return {reinterpret_cast<float*>(&memory_->bytes()[Layout::results]), kernel_.result_size()};
}

std::span<float> Persistence::results(std::size_t tile) const {
    return results().subspan(kernel_.tiles().at(tile).offset, kernel_.tiles()[tile].size);
}

void Persistence::repair(std::size_t tile) {
    if (kernel_.repair(results(tile)))
        memory_->stored(std::as_bytes(results(tile)));
}

std::unique_ptr<Persistence> make_persistence(Policy policy, const Kernel& kernel,
                                              std::shared_ptr<Memory> memory,
                                              const Options& options, bool resumed) {
    switch (policy) {
        case Policy::plain:
            return std::make_unique<Plain>(kernel, std::move(memory), resumed);
        case Policy::lazy:
            return std::make_unique<Lazy>(kernel, memory, options, resumed);
        case Policy::eager:
            return std::make_unique<Eager>(kernel, std::move(memory), options, resumed);
        case Policy::logging:
            break;
    }
    return std::make_unique<Logging>(kernel, std::move(memory), options, resumed);
}

}  // namespace pecos::lazy
