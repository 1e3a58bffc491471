// SPDX-License-Identifier: MIT
#pragma once

#include "control/protocol.hpp"

namespace pecos::cli {

void print_stop(const control::Json& stop);

/// Adds the part of Stop-and-Go to what `pecos status` reports.
control::Json with_stop_and_go(control::Json status);
/// Prints nothing on a machine that makes no use of it.
void print_stop_and_go(const control::Json& status);

}  // namespace pecos::cli
