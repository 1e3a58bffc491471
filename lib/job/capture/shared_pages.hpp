// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/stub.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// The parts of a mapping that show what its file may hold. Reading the others would give them
/// memory, or show what the process has stored to its private copy. Throws if they cannot be told
/// apart and the mapping is huge.
std::vector<Range> parts_in_use(Waiter& waiter, Task& task, const Stub& stub,
                                const MapsLine& mapping);

}  // namespace pecos::job
