// SPDX-License-Identifier: MIT
#pragma once

#include "model/sim/parts/psm.hpp"

namespace pecos::sim {

/// From the power warning until the rails fail.
extern const Setting stop_hold_up;

/// How long Stop's software takes to idle the tasks, suspend the devices and take the cores
/// offline. The model runs no kernel, so this follows from settings alone.
Time stop_software_time(const Config& config, unsigned cores);

/// LightPC's figure 22: a whole Stop with stop.cores cores and stop.dirty bytes to flush.
Stats worst_case_stop(const Config& config);

}  // namespace pecos::sim
