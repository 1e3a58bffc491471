// SPDX-License-Identifier: MIT
// A kind of state that a job can have: how it is recognised, stored and brought back.
//
// A new kind is a file in this folder, a line in kinds.cpp, and a program in tests/jobs/states.
#pragma once

#include "job/capture/census.hpp"
#include "job/restore/resume.hpp"

namespace pecos::job {

/// What a kind has for the whole of a run.
struct Surroundings {
    Tracer& tracer;
};

/// One object serves a run. The steps come in this order, and each kind takes those that it needs.
class StateKind {
public:
    StateKind() = default;
    StateKind(const StateKind&) = delete;
    virtual ~StateKind() = default;

    // At each cut, with the job held. refuse() and postpone() give the cut up, at any step.

    virtual void begin_cut(Census&) {}
    /// Adds calls for a thread to make. It may be asked twice.
    virtual Reply ask(Census&, const HeldProcess&, const Task&, Batch&) { return {}; }
    /// For each open file, until a kind returns true for having described it.
    virtual bool describe_file(Census&, const SeenFile&, OpenFile&) { return false; }
    virtual void finish_cut(Census&) {}
    /// Before the job goes on, however the cut has ended. It lets go of what is the job's.
    virtual void end_cut() {}

    // At a resume.

    /// Places its own among Resume::files, for the job's processes to inherit.
    virtual void make_files(Resume&) {}
    /// For one that only a process of the job can open. Returns its descriptor there.
    virtual std::optional<int> open_inside(Puppet&, const OpenFile&) { return std::nullopt; }
    /// Every process has its threads and memory by now, and this one its descriptors.
    virtual void restore_descriptor(Resume&, const ProcessState&, const DescriptorState&) {}
    /// Last before the process gives up the privileges of the resume.
    virtual void restore_process(Resume&, const ProcessState&) {}
    /// When nothing can refuse any more.
    virtual void take_over(Resume&) {}
};

/// One of each.
Kinds make_kinds(Surroundings& surroundings);

}  // namespace pecos::job
