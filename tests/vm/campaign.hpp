// SPDX-License-Identifier: MIT
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <random>

#include "tests/vm/oracle.hpp"
#include "tools/vm/vm.hpp"

namespace pecos::workload {

enum class Scenario {
    gap_0,
    gap_3,
    short_epochs,
    full_log,
    killed_daemon,
    recovery,
    collection,
    creation
};
inline constexpr unsigned scenario_count = 8;
const char* scenario_name(Scenario scenario);

struct CampaignOptions {
    std::string kernel;
    std::uint64_t seed = 1;
    /// Only flushed and fenced lines, and seeded evictions, reach the NVDIMM.
    bool shadow = false;
    /// For controls: empty the logs before recovery; or give the shadow build these parameters.
    bool skip_recovery = false;
    std::string module_parameters = {};
};

/// One machine and pool through many power cuts. The seed fixes every choice, though not the
/// timing.
class Campaign {
public:
    explicit Campaign(CampaignOptions options);

    /// Runs the workload, cuts the power, boots, and judges both regions and the pool. Returns a
    /// line on what happened. Throws WrongRegion, or Error for anything else that is amiss.
    std::string cut(Scenario scenario);

private:
    std::uint64_t draw(std::uint64_t least, std::uint64_t most);
    void boot();
    void start_daemon(const std::string& halt_in = "never", std::uint64_t write = 0);
    void kill_daemon();
    void cut_power(bool at_a_fence);
    nlohmann::json served_pool();
    std::string fill_pool_command(bool take_logs);

    void run_workload(Scenario scenario);
    void disturb(Scenario scenario);
    void halt_daemon_during(const std::string& phase, std::uint64_t write,
                            const std::string& command);
    void cut_during_start(Scenario scenario);
    [[nodiscard]] std::vector<Sample> samples_so_far() const;
    std::string judge();

    CampaignOptions options_;
    std::mt19937_64 random_;
    vm::Vm vm_;
    std::array<Oracle, 2> oracles_;
    vm::CommandId daemon_{};
    vm::CommandId workload_{};
    std::vector<Sample> samples_;
    bool collects_at_start_ = false;
};

}  // namespace pecos::workload
