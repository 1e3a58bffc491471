// SPDX-License-Identifier: MIT
#pragma once

#include "control/protocol.hpp"
#include "kmod/uapi/pecos_sng.h"

// What the module tells of Stop-and-Go, as `--json` prints it.
namespace pecos::power {

control::Json describe_device(const pecos_device_block& block);
control::Json describe_stop(const pecos_stop_report& report);
control::Json describe_status(const pecos_power_status& status);

}  // namespace pecos::power
