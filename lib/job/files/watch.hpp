// SPDX-License-Identifier: MIT
#pragma once

#include <set>
#include "job/files/stash.hpp"
#include "job/trace/tracer.hpp"

namespace pecos::job {

/// Calls `visit` with each of the job's descriptors of that file, and the task that was asked.
void for_each_holder(Tracer& tracer, const struct stat& file,
                     const std::function<void(const Tracee&, int number)>& visit);

/// Whether the job has it open, works in it, or has it mapped so that it can write it.
bool may_be_held(Tracer& tracer, const struct stat& file);

/// With the job held: watches just those descriptors that are in the middle of a file, and the
/// processes that could make a mapping of one writable. `machine_ids` is by the job's own ids.
void watch_as_of_cut(Tracer& tracer, const JobState& job, const std::map<int, pid_t>& machine_ids,
                     const Stash& stash);

/// Whether a process has stopped so often that a filter would be cheaper.
bool wants_filters(Tracer& tracer);
/// With the job held.
void add_filters(Tracer& tracer, std::uint64_t filters_of_init, bool has_user_namespace);

/// Hides from the job that a kept file has one more link. That takes a stop at each of its system
/// calls, but only while it can still reach such a file, by another name or a descriptor.
class Veil {
public:
    Veil(Tracer& tracer, const Stash& stash) : tracer_(tracer), stash_(stash) {}

    void before_keeping(const Look& file);
    void after_call(const Tracee& thread);
    /// Some files are no longer kept.
    void review();

    [[nodiscard]] bool is_drawn() const { return !hidden_.empty(); }
    /// Whether it has cost so much since the last such answer that a cut is the better way.
    bool wants_cut();

private:
    [[nodiscard]] bool is_in_reach(const struct stat& file, nlink_t own_links) const;
    [[nodiscard]] bool hides(dev_t device, ino_t inode) const;

    Tracer& tracer_;
    const Stash& stash_;
    std::set<FileId> hidden_;
    std::uint64_t calls_ = 0;
};

}  // namespace pecos::job
