// SPDX-License-Identifier: MIT
// A kind of state that a job can have: how it is recognised, stored and brought back.
//
// A new kind is a file in this folder, a name in kinds.cpp, and a program in tests/jobs/states.
// It stores structs of its own in the Records of the job, a process, a thread or an open file.
#pragma once

#include "job/capture/census.hpp"
#include "job/restore/resume.hpp"

namespace pecos::job {

/// What a kind has for the whole of a run.
struct Surroundings {
    Tracer& tracer;
    Say say;
    /// Changes Summary::notes, durably. The next cut empties them.
    std::function<void(const std::function<void(Records&)>&)> amend_notes;
    /// From now until the next cut, a resume cannot take back what the job does.
    std::function<void(const std::string& why)> note_gap;
    /// These two are known once the job has its namespaces.
    pid_t init = 0;
    ClockShifts shifts = {};

    [[nodiscard]] Lineage& lineage_of(pid_t pid) const { return tracer.processes().at(pid); }
};

/// What must be known of a job before a resume changes anything.
struct Needs {
    CallOptions calls;
    /// The paths at which sockets will be bound.
    std::vector<std::string> socket_nodes;
};

/// One object serves a run. The steps come in this order, and each kind takes those that it needs.
class StateKind {
public:
    StateKind() = default;
    StateKind(const StateKind&) = delete;
    virtual ~StateKind() = default;

    // While the job runs.

    /// For each call that the tables in calls/ have reported. It may hear of one twice.
    virtual void before_call(PendingCall&) {}
    virtual void on_exit(pid_t, const Lineage&) {}

    // At each cut, with the job held. refuse() and postpone() give the cut up, at any step.

    virtual void begin_cut(Census&) {}
    /// Adds calls for a thread to make. It may be asked twice.
    virtual Reply ask(Census&, const HeldProcess&, const Task&, Batch&) { return {}; }
    /// For each open file, until a kind returns true for having described it.
    virtual bool describe_file(Census&, const SeenFile&, OpenFile&) { return false; }
    /// Those that no process has, by Census::add_in_transit().
    virtual void find_more_files(Census&) {}
    virtual void finish_cut(Census&) {}
    /// Before the job goes on, however the cut has ended. It lets go of what is the job's.
    virtual void end_cut() {}

    // At a resume.

    /// Before files are taken back. It throws for a record that makes no sense.
    virtual void prepare(JobState&, const Summary&, Needs&) {}
    /// Places its own among Resume::files, for the job's processes to inherit.
    virtual void make_files(Resume&) {}
    /// All of those exist by now, and nothing waits in any.
    virtual void tie_files(Resume&) {}
    virtual void fill_files(Resume&) {}
    /// That process has just begun its session, and has no children in it yet.
    virtual void restore_session(Resume&, int /*id*/) {}
    /// All groups exist. It still has our descriptors, and its address space is empty.
    virtual void begin_process(Resume&, const ProcessState&) {}
    /// For one that only a process of the job can open. Returns its descriptor there.
    virtual std::optional<int> open_inside(Puppet&, const OpenFile&) { return std::nullopt; }
    /// Every process has its threads and memory by now, and this one its descriptors.
    virtual void restore_descriptor(Resume&, const ProcessState&, const DescriptorState&) {}
    /// Last before the process gives up the privileges of the resume.
    virtual void restore_process(Resume&, const ProcessState&) {}
    virtual void restore_as_user(Resume&, const ProcessState&, const ThreadState&) {}
    /// When nothing can refuse any more.
    virtual void take_over(Resume&) {}
};

/// One of each.
Kinds make_kinds(Surroundings& surroundings);

}  // namespace pecos::job
