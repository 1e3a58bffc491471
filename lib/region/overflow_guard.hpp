// SPDX-License-Identifier: MIT
#pragma once

namespace pecos::region {

/// When the pool has no room to log a page, the module can only answer the store with SIGBUS. This
/// installs a handler that fails the region instead, and gives the program a private copy of the
/// page, so that it can reach the end of its section and get an Error. Other signals are passed on.
void guard_against_log_overflow();

}  // namespace pecos::region
