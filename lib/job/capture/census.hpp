// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/job_files.hpp"
#include "job/capture/outside.hpp"
#include "job/trace/stub.hpp"

namespace pecos::job {

class StateKind;
using KindPointer = std::unique_ptr<StateKind>;
using Kinds = std::vector<KindPointer>;

/// A process, during a cut.
struct HeldProcess {
    Waiter& waiter;
    pid_t pid;
    /// The main thread first.
    std::span<Task* const> tasks;
    Stub stub;
    Lineage& lineage;
    TaskStat stat;
    const std::vector<MapsLine>& mappings;
    /// The job's id for each of its threads, by the machine's.
    std::map<pid_t, int> thread_ids = {};

    [[nodiscard]] const Tracee& thread() const { return tasks[0]->thread; }
    /// Has its first thread make those calls, and returns them answered.
    [[nodiscard]] Batch run(Batch batch) const {
        return Errand(waiter, thread(), stub, std::move(batch), tasks[0]->met_job_control).finish();
    }
};

/// Takes the answers to the calls that a thread was asked to make.
using Reply = std::function<void(const Batch& answered, ProcessState&, ThreadState&)>;

/// An open file, through the first descriptor by which a cut comes upon it.
struct SeenFile {
    Tracee holder;
    int number;
    /// Ours, and only while it is being described.
    FileDescriptor file;
    struct stat status;
    KeyedText info;
    /// Its place among the job's open files.
    std::uint32_t index = 0;
    /// What its link in /proc reads as.
    std::string target = {};

    [[nodiscard]] std::string link() const;
    [[nodiscard]] FileDescriptor borrow() const { return holder.borrow(number); }
    /// Whether it has that type, and is more than a path to such a file.
    [[nodiscard]] bool is_open_as(mode_t type) const;
};

/// What one cut has found so far. It takes each open file once, and has the kinds describe it.
class Census {
public:
    Census(const Kinds& all, Tracer& tracer, const Outside& outside, JobFiles& job_files,
           std::size_t namespace_depth, JobState& state)
        : kinds(all),
          job(state),
          files(job_files),
          depth(namespace_depth),
          tracer_(tracer),
          outside_(outside) {}

    const Kinds& kinds;
    JobState& job;
    JobFiles& files;
    /// As in ThreadBaseline.
    const std::size_t depth;
    /// By the job's ids.
    std::map<int, HeldProcess> processes;
    /// By index. Those that pecos was given are among them.
    std::deque<SeenFile> seen;

    /// `process` must have its id.
    void add_descriptors(const Tracee& thread, ProcessState& process);
    /// For one that is on its way through a socket. Returns its index.
    std::uint32_t add_in_transit(FileDescriptor file);
    /// The job's id for a thread, or for what that line of its status names; 0 unless it lives.
    [[nodiscard]] int id_of(pid_t machine_id, std::string_view key = "NSpid") const;
    /// Whether no process has that open file.
    [[nodiscard]] bool is_only_in_transit(std::uint32_t index) const {
        return seen[index].holder.pid() == ::getpid();
    }

private:
    struct Identity {
        dev_t device;
        ino_t inode;
        pid_t holder;
        int number;

        bool operator<(const Identity& other) const;
    };

    std::uint32_t find_or_describe(SeenFile file, int flags);

    Tracer& tracer_;
    const Outside& outside_;
    std::vector<FileDescriptor> in_transit_;
    std::map<Identity, std::uint32_t> open_files_;
    std::map<int, std::uint32_t> outside_files_;
};

}  // namespace pecos::job
