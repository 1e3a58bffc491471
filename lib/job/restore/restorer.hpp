// SPDX-License-Identifier: MIT
#pragma once

#include "job/kinds/kind.hpp"

namespace pecos::job {

/// Maps a stub in this process, where the job has nothing.
Stub map_stub_for(const JobState& job);

/// Builds the job's processes under an init that has inherited `stub` and shares our descriptors,
/// and leaves all their threads held by `tracer`.
void restore_job(Tracer& tracer, const Kinds& kinds, pid_t init, const Stub& stub, Resume& resume);

}  // namespace pecos::job
