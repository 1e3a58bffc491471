// SPDX-License-Identifier: MIT
#include "model/sim/machine/hardware.hpp"

namespace pecos::sim {
namespace {

const Setting core_frequency("core.frequency", Unit::frequency, "2GHz", "10MHz", "10GHz", "clock");
const Setting core_width("core.width", Unit::count, "1", "1", "16", "instructions per cycle");
const Setting epoch_length("epoch.length", Unit::count, "30M", "10", "1000G",
                           "instructions per core between commits");

}  // namespace

Hardware::Hardware(const Config& config, unsigned cores, Oracle* oracle)
    : config(config),
      cores(cores),
      cycle((one_second + config[core_frequency] / 2) / config[core_frequency]),
      issue_time(cycle / config[core_width]),
      nvm(config, nvm_settings),
      caches(config, cores, cycle),
      oracle_(oracle) {
    set_epoch_length(config[epoch_length]);
    if (oracle != nullptr)
        nvm.medium.keep_history();
}

void Hardware::set_epoch_length(std::uint64_t instructions) {
    epoch_length_ = instructions * cores;
    epoch_end_ = instructions_ + epoch_length_;
}

std::uint64_t Hardware::commit_epoch() {
    if (oracle_ != nullptr)
        oracle_->close(0);
    epoch_end_ = instructions_ + epoch_length_;
    return ++commits_;
}

}  // namespace pecos::sim
