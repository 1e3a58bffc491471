// SPDX-License-Identifier: MIT
#pragma once

#include <random>

#include "tests/install/counter.hpp"
#include "tests/vm/oracle.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::soak {

/// A Debian guest in which two regions are written and a job runs without end. Each method throws
/// if anything is amiss.
class Machine {
public:
    Machine(std::uint64_t seed, bool leak);

    vm::Vm& vm() { return vm_; }

    /// Takes a region and a short job through their whole lives, and sees that the rest goes on.
    void work();
    void restart_daemon();
    /// In the middle of some work. The host then judges every byte of both regions.
    void cut_power();

private:
    void start_writers();
    [[nodiscard]] std::string region_life();

    std::uint64_t seed_;
    bool leak_;
    std::mt19937_64 random_;
    vm::Vm vm_;
    std::array<workload::Oracle, 2> oracles_;
    vm::CommandId writers_{};
    unsigned rounds_ = 0;
    test::Counter long_job_{"pecos-job@long", "/srv/count"};
};

}  // namespace pecos::soak
