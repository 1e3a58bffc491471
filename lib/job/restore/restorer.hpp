// SPDX-License-Identifier: MIT
#pragma once

#include "job/restore/opened_files.hpp"
#include "job/trace/stub.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// Maps a stub in this process, where the job has nothing.
Stub map_stub_for(const JobState& job);

/// Builds the job's processes under an init that has inherited `stub` and shares `files`, and
/// leaves all their threads held by `tracer`. Returns the machine's id for each of the job's
/// process ids.
std::map<int, pid_t> restore_processes(Tracer& tracer, pid_t init, const Stub& stub,
                                       const JobState& job, const Image& image,
                                       const OpenedFiles& files, const TimeAway& away);

}  // namespace pecos::job
