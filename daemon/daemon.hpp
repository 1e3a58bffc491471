// SPDX-License-Identifier: MIT
#pragma once

#include "daemon/service.hpp"

namespace pecos::daemon {

/// Recovers the pool, tells systemd that it is ready, and serves until a signal.
///
/// SIGTERM and SIGINT persist every region, and release the pool unless a region is open. SIGUSR1,
/// which systemd sends for a restart, leaves the nodes in place for the next daemon.
void run_daemon(const Config& config, const Interposer& interposer = {});

}  // namespace pecos::daemon
