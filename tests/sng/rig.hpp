// SPDX-License-Identifier: MIT
#pragma once

#include <nlohmann/json.hpp>

#include "tools/vm/vm.hpp"

namespace pecos::sng {

using Json = nlohmann::json;

vm::VmOptions persistent_machine(const std::string& kernel, unsigned cpus);

/// A minimal guest with pecosd, and an oracle on the host. Each check throws if it fails.
class Rig {
public:
    explicit Rig(vm::VmOptions options, std::string power_settings = "button = true");

    vm::Vm vm;
    /// The [power] section of pecosd's settings, which each cold boot reads.
    std::string power;

    Json status();
    /// Starts a role of sng-guest that runs on, and waits until it is ready.
    vm::CommandId start_role(const std::string& role);
    void start_load();

    /// Presses the button, waits for the commit, and cuts the power.
    void stop_and_cut_power();

    /// Powers on. The kernel, the load's processes and their data must be the same as before, the
    /// wall clock right, and the network card at work.
    void expect_resume(std::chrono::seconds clock_ahead = {});
    /// The same of a machine that has kept its power.
    void expect_same_machine(std::chrono::seconds clock_ahead = {});

    /// Before recovery, the NVDIMM's file has every store that the guest made.
    std::uint64_t last_stored_step(std::uint64_t mark);

    struct ColdBoot {
        std::string reason;
        bool found_ep_cut = false;
        bool said_nothing_lost = false;
        std::uint64_t steps_lost = 0;
    };
    /// Powers on. The region must be whole, no older than was synced, and as at the very last store
    /// if pecosd says that nothing was lost.
    ColdBoot expect_cold_boot();

private:
    void start_services();
    std::string identity();
    std::uint64_t recovered_step();

    std::uint64_t boots_ = 0;
    std::string identity_;
    std::uint64_t synced_step_ = 0;
};

}  // namespace pecos::sng
