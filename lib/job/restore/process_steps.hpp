// SPDX-License-Identifier: MIT
// The steps by which a copy of pecos becomes a process of the job, in their order.
#pragma once

#include "job/kinds/kind.hpp"

namespace pecos::job {

/// While it has one thread.
void restore_memory(const Kinds& kinds, Resume& resume, const ProcessState& process);

/// Once every thread of every process exists.
void restore_descriptors(const Kinds& kinds, Resume& resume, const ProcessState& process);
/// `main` must have the process's id.
void restore_signals(Puppet& main, const ProcessState& process);
void restore_limits(Puppet& main, const ProcessState& process);

/// This gives up the privileges that the other steps need.
void restore_thread(Puppet& puppet, const ThreadState& thread, const ProcessState& process,
                    bool in_user_namespace);
/// After it, the thread can make no more calls for us.
void restore_registers(Puppet& puppet, const ThreadState& thread);

}  // namespace pecos::job
