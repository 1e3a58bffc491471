// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/machine/lookahead.hpp"
#include "model/sim/machine/scheme.hpp"
#include "model/sim/machine/source.hpp"

namespace pecos::sim {

/// Runs one program against the clock.
///
/// Stores retire into a store buffer. In order, a load stalls the core until its data arrives. Out
/// of order, the core runs on for a window of instructions unless the load is marked as blocking.
class Core {
public:
    struct Counts {
        std::uint64_t loads = 0, stores = 0, l1_misses = 0, transactions = 0, wrong_loads = 0;
        Time load_time = 0;
    };

    Core(Hardware& hardware, Scheme& scheme, bool transactional, unsigned number, Source& source,
         Counts& counts);

    /// Runs steps, at most `limit`, until the hardware's horizon. Returns how many.
    unsigned run(unsigned limit);
    void stall_until(Time when) { time_ = std::max(time_, when); }

    /// For the host's sake, shortly before the core's turn: see Lookahead.
    void prepare() { lookahead_.finish(); }

    /// When its next step is due, or when it finished.
    [[nodiscard]] Time time() const { return time_; }
    [[nodiscard]] bool finished() const { return finished_; }
    [[nodiscard]] unsigned number() const { return number_; }

private:
    struct PendingLoad {
        std::uint64_t last_instruction;  ///< that may run before its data is there
        Time done;
    };

    void step();
    void take_next();
    bool refill();
    void load(const Access& access);
    bool store(const Access& access);
    void count_miss(const Access& access, std::uint64_t misses_before);
    bool commit();
    void drain();

    Hardware& hw_;
    Scheme& scheme_;
    Source& source_;
    Counts& counts_;
    std::uint64_t* word_;
    unsigned number_;
    bool transactional_;
    std::uint64_t window_, stores_per_transaction_;

    Lookahead lookahead_;
    const Access* next_ = nullptr;
    const Access* end_ = nullptr;
    Time time_ = 0;
    std::uint64_t instructions_ = 0;
    bool finished_ = false;
    bool access_missed_ = false;
    std::deque<PendingLoad> loads_;
    std::vector<Time> store_buffer_;  ///< a ring of when each entry leaves
    std::size_t oldest_store_ = 0;
    Time stores_done_ = 0;

    bool marked_ = false;  ///< between the program's own begin and commit
    bool committing_ = false;
    std::uint64_t open_stores_ = 0;
    std::uint64_t commits_ = 0;
};

}  // namespace pecos::sim
