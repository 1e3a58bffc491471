// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/address_space.hpp"
#include "job/capture/threads.hpp"

namespace pecos::job {

/// Reads all of a held job, from cut to cut.
class Capturer {
public:
    Capturer(Tracer& tracer, const Kinds& kinds, const Outside& outside, Staging& staging,
             FileTracker& files, pid_t init);

    [[nodiscard]] std::size_t namespace_depth() const { return baseline_.depth; }
    /// For a job that has just been restored from `job`, with these ids on the machine.
    void take_over(const JobState& job, const std::map<int, pid_t>& machine_ids);

    /// /proc does not always tell an ordinary user how a zombie has ended.
    void note_exit(pid_t pid, int wait_status) { exit_statuses_[pid] = wait_status; }
    /// As in Tracer::Hooks.
    void note_placed(const Tracee& thread, Range range);

    /// Fills in all but the pages and the files outside the image, of which it tells the inventory.
    /// Returns the machine's id for each of the job's own. If it throws, as for what cannot be
    /// restored, nothing is lost.
    std::map<int, pid_t> describe(JobState& job);
    /// Stages the pages, and returns how many faults it took to find them. If it throws, or they do
    /// not reach the image, forget() must follow.
    std::uint64_t stage(const JobState& job);
    /// Once the cut is persisted, with the job still held: names a byte that the image has wrong.
    std::optional<std::string> first_difference(const Image& image);
    /// Before the job goes on, however the cut has ended.
    void end_cut() const;
    /// The next cut takes every page.
    void forget();
    void note_unchanged(std::map<ObjectId, std::vector<std::uint64_t>> pages) {
        unchanged_ = std::move(pages);
    }

private:
    struct Member {
        /// Held, the main thread first.
        std::vector<Task*> tasks;
        AddressSpace* space = nullptr;
        std::optional<Stub> stub = {};
        std::vector<Range> blanks = {};
    };

    void gather_members();
    ProcessState describe_process(Census& census, pid_t pid, Member& member);
    [[nodiscard]] bool has_unreported_stop(const Member& parent, int child) const;
    /// `places` says where in `job` each process is.
    void add_family(JobState& job, const std::map<pid_t, std::size_t>& places);

    Tracer& tracer_;
    const Kinds& kinds_;
    const Outside& outside_;
    Staging& staging_;
    pid_t init_;
    ThreadBaseline baseline_;
    Tracking tracking_ = available_tracking();
    JobFiles files_;
    /// By Lineage::space.
    std::map<std::uint64_t, AddressSpace> spaces_;
    std::map<pid_t, Member> members_;
    std::map<ObjectId, std::vector<std::uint64_t>> unchanged_;
    std::map<pid_t, int> exit_statuses_;
    int last_id_at_start_ = first_pid;
};

}  // namespace pecos::job
