// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/stub.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// The parts of a mapping whose file may hold something. Reading the others through the mapping
/// would give them memory. Throws if they cannot be told apart and the mapping is huge.
std::vector<Range> parts_in_use(Waiter& waiter, Task& task, const Stub& stub,
                                const MapsLine& mapping);

}  // namespace pecos::job
