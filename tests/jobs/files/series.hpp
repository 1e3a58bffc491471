// SPDX-License-Identifier: MIT
#pragma once

#include <random>

#include "tests/jobs/files/machine.hpp"
#include "tests/jobs/files/verdict.hpp"

namespace pecos::test {

/// The jobs of workload.sh, side by side, from their start through some power cuts to their end.
/// Its number is their seed, and picks the user, the epochs and the pool's disk.
class Series {
public:
    /// The machine's disks must be fresh.
    Series(Machine& machine, std::uint64_t number, bool rolls_back = true);

    /// Stops at the first job that goes wrong.
    Outcome play(std::uint64_t cuts);
    [[nodiscard]] std::string title() const;
    [[nodiscard]] std::uint64_t cuts() const { return cuts_; }
    /// Of those, before every job ran again.
    [[nodiscard]] std::uint64_t cuts_in_resume() const { return cuts_in_resume_; }
    /// How many rounds each job that was judged had played.
    [[nodiscard]] const std::string& progress() const { return progress_; }
    /// What each job printed in each boot.
    [[nodiscard]] const std::string& log() const { return log_; }

private:
    struct Job {
        std::string kind;
        vm::CommandId life = {};
    };

    [[nodiscard]] std::string as_user(const std::string& folder, const std::string& line) const;
    [[nodiscard]] std::string workload(const Job& job, const char* verb,
                                       const std::string& script = "/run/workload.sh") const;
    void boot();
    void start();
    void resume();
    bool all_run();
    void await(const char* what, const std::function<bool()>& done);
    void note_lives();
    Outcome worst_trouble();
    Outcome live(std::uint64_t cuts);
    Outcome judge(const Job& job);
    std::string undisturbed_result(const Job& job, const std::string& rounds);

    Machine& machine_;
    std::uint64_t number_;
    bool rolls_back_;
    std::mt19937_64 random_;
    std::string user_, pool_;
    std::vector<Job> jobs_;
    std::uint64_t cuts_ = 0, cuts_in_resume_ = 0;
    std::string log_, progress_;
};

}  // namespace pecos::test
