// SPDX-License-Identifier: MIT
#pragma once

#include <set>

#include "tools/vm/vm.hpp"

namespace pecos::test {

/// How much of what jobs have not synced reaches the disk before a power cut.
enum class Writeback { lazy, eager, constant_syncs, sync_before_cut };

/// A minimal guest that reboots quickly, with workload.sh in /run, the filesystem under test on
/// /data, and an ext4 on another disk on /other.
class Machine {
public:
    explicit Machine(const std::string& kernel);

    /// Cuts the power, and makes both disks anew. Returns what is in the way, or nothing.
    std::string format(const std::string& filesystem);
    void boot(Writeback writeback);
    void cut_power();
    /// Cuts the power, and copies the disks and the console. Returns the folder.
    std::string keep_evidence(std::uint64_t number, const std::string& log);

    vm::Vm* operator->() { return &vm_; }

private:
    ScratchFolder folder_{"/dev/shm"};
    vm::Vm vm_;
    std::string filesystem_;
    Writeback writeback_ = Writeback::lazy;
    std::set<std::string> boot_ids_;
};

}  // namespace pecos::test
