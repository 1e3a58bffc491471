// SPDX-License-Identifier: MIT
#pragma once

#include <chrono>
#include <cstdint>
#include <random>

#include "support/scratch_folder.hpp"
#include "tests/jobs/files/tree_watch.hpp"
#include "tests/jobs/files/verdict.hpp"
#include "tests/jobs/launch.hpp"

namespace pecos::test {

struct KillCount {
    std::uint64_t all = 0;
    /// Before the job ran again; and of those, once the resume had changed the tree.
    std::uint64_t in_resume = 0, in_rollback = 0;

    KillCount& operator+=(const KillCount& other);
    [[nodiscard]] std::string text() const;
};

/// One job of file-player from start to end, killed again and again, beside an undisturbed run.
/// Its number is the player's seed, and picks the epoch, the user and where the pool is.
class Round {
public:
    Round(std::uint64_t number, const std::string& ground, bool rolls_back = true);
    Round(const Round&) = delete;
    ~Round();

    /// After `most_kills` the job is left to finish.
    Outcome play(std::uint64_t most_kills);
    [[nodiscard]] const KillCount& kills() const { return kills_; }
    [[nodiscard]] std::string title() const;
    /// Copies both trees, the pool, and what each life printed. Returns the folder.
    [[nodiscard]] std::string keep_evidence() const;

private:
    using Microseconds = std::chrono::microseconds;

    std::string check(const std::string& line) const;
    [[nodiscard]] std::string pool() const { return store_.path("pool"); }
    Outcome live_to_the_end(std::uint64_t most_kills);
    void await_moment_to_kill(Launch& life, bool is_resume);
    Microseconds up_to(Microseconds most);
    [[nodiscard]] Outcome judge() const;

    std::uint64_t number_;
    bool rolls_back_;
    std::mt19937_64 random_;
    /// Zero for the default.
    std::chrono::milliseconds epoch_;
    ScratchFolder work_, store_;
    Launch::Setting setting_;
    TreeWatch watch_;
    /// How long the last whole resume took.
    Microseconds resume_time_{20'000};
    KillCount kills_;
    std::string log_;
};

}  // namespace pecos::test
