// SPDX-License-Identifier: MIT
#pragma once

#include <sys/types.h>

#include "job/image/job_state.hpp"

namespace pecos::job {

/// As this process finds it. Whether the job has a user namespace is left for the caller to say.
MachineState describe_machine();

/// Throws unless a job from there can go on here, with no more privilege than it had.
void check_machine(const JobState& job);

/// What AppArmor or SELinux confines it by, or nothing.
std::string security_label_of(pid_t task);

}  // namespace pecos::job
