// SPDX-License-Identifier: MIT
#include "job/capture/capturer.hpp"

#include "job/capture/descriptors.hpp"
#include "job/capture/family_plan.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

// Fields of /proc/PID/stat.
constexpr std::size_t exit_signal_field = 38, exit_status_field = 52;
/// In the order of prctl_mm_map. The end of the heap is not among them, and is filled in later.
constexpr std::array<std::size_t, 11> layout_fields{26, 27, 45, 46, 47, 47, 28, 48, 49, 50, 51};

std::vector<pid_t> children_of(const Tracee& thread) {
    const std::string text =
        read_whole(fmt::format("/proc/{}/task/{}/children", thread.pid(), thread.tid()));
    std::vector<pid_t> children;
    for (const std::string_view word : split_words(text))
        children.push_back(static_cast<pid_t>(to_number(word)));
    return children;
}

ProcessState describe_zombie(pid_t pid, int parent, std::size_t depth) {
    const TaskStat stat = TaskStat::read(pid);
    if (!stat.is_zombie())
        postpone("it has a process that cannot be traced");
    const KeyedText status = status_of(pid);
    ProcessState zombie;
    zombie.id = status.id_at("NSpid", depth);
    zombie.parent = parent;
    zombie.group = status.id_at("NSpgid", depth);
    zombie.session = status.id_at("NSsid", depth);
    zombie.exit_signal = static_cast<int>(stat.field(exit_signal_field));
    zombie.exit_status = stat.field(exit_status_field);
    zombie.name = stat.name();
    return zombie;
}

}  // namespace

Capturer::Capturer(Tracer& tracer, const Outside& outside, Staging& staging, pid_t init)
    : tracer_(tracer),
      outside_(outside),
      staging_(staging),
      init_(init),
      baseline_(ThreadBaseline::of_init(init)) {}

void Capturer::take_over(const JobState& job, const std::map<int, pid_t>& machine_ids) {
    for (const ProcessState& process : job.processes) {
        if (process.exit_status)
            continue;
        Lineage& lineage = tracer_.processes().at(machine_ids.at(process.id));
        lineage.protection_keys = process.protection_keys;
        lineage.markings =
            std::ranges::any_of(process.mappings,
                                [](const MappingState& mapping) {
                                    return (mapping.marks & ~(MappingState::shared |
                                                              MappingState::grows_down)) != 0;
                                }) ||
            std::ranges::count(process.mappings, MappingState::grows_down, &MappingState::marks) >
                1;
        spaces_.try_emplace(lineage.space, process.memory, true);
    }
    files_.ledger.remember(job.files);
    for (const MemoryFile& file : job.memory_files) {
        if (file.linked)
            files_.add_scratch(file.name);
    }
    restored_semaphores_ = std::ranges::any_of(job.open_files, [](const OpenFile& file) {
        return file.kind == OpenFile::Kind::event_counter && file.index != 0;
    });
}

void Capturer::gather_members() {
    if (!tracer_.taint().empty())
        refuse("it has {}", tracer_.taint());
    members_.clear();
    std::set<std::uint64_t> live;
    for (const auto& [pid, lineage] : tracer_.processes()) {
        if (!lineage.taint.empty())
            refuse("{} has {}", quote(TaskStat::read(pid).name()), lineage.taint);
        if (!spaces_.contains(lineage.space))
            spaces_.try_emplace(lineage.space, staging_.new_object(), false);
        members_[pid].space = &spaces_.at(lineage.space);
        live.insert(lineage.space);
    }
    std::erase_if(spaces_, [&](const auto& space) { return !live.contains(space.first); });

    for (auto& [tid, task] : tracer_.tasks()) {
        std::vector<Task*>& tasks = members_.at(task.thread.pid()).tasks;
        if (task.state == Task::State::held)
            tasks.insert(tid == task.thread.pid() ? tasks.begin() : tasks.end(), &task);
    }
}

ProcessState Capturer::describe_process(pid_t pid, Member& member) {
    if (member.tasks.empty())
        postpone("a process of it is ending");
    Task& task = *member.tasks[0];
    const pid_t tid = task.thread.tid();
    const TaskStat stat = TaskStat::read(tid);

    ProcessState process;
    process.name = stat.name();
    process.exit_signal =
        static_cast<int>((tid == pid ? stat : TaskStat::read(pid)).field(exit_signal_field));
    process.stopped = std::ranges::any_of(member.tasks, &Task::stopped);
    process.protection_keys = tracer_.processes().at(pid).protection_keys;
    std::ranges::transform(layout_fields, process.layout.begin(),
                           [&](std::size_t field) { return stat.field(field); });
    process.directory = read_link(proc_path(tid, "cwd"));
    if (strip_deleted(process.directory))
        postpone("its working folder {} is gone", quote(process.directory));

    // Before the stub runs, which such a filter might punish.
    if (status_of(tid).number("Seccomp_filters") != baseline_.seccomp_filters)
        refuse("it has a seccomp filter of its own");
    const Stub stub = member.space->read_mappings(tracer_.waiter(), task);
    member.blanks = capture_threads(tracer_.waiter(), member.tasks, stub, baseline_, process);
    member.space->prepare_tracking(tracer_.waiter(), task, stub, tracking_);
    return process;
}

void Capturer::add_family(JobState& job, const std::map<pid_t, int>& job_ids) const {
    std::map<int, int> parents;
    for (const auto& [pid, member] : members_) {
        for (const Task* task : member.tasks) {
            for (const pid_t child : children_of(task->thread)) {
                if (job_ids.contains(child))
                    parents[job_ids.at(child)] = job_ids.at(pid);
                else
                    job.processes.push_back(
                        describe_zombie(child, job_ids.at(pid), baseline_.depth));
            }
        }
    }
    for (const pid_t child : children_of({init_, init_})) {
        const auto stat = job_ids.contains(child) ? std::nullopt : TaskStat::try_read(child);
        if (stat && !stat->is_zombie())
            postpone("it has a process that cannot be traced");
    }
    for (ProcessState& process : job.processes) {
        if (!process.exit_status)
            process.parent = parents.try_emplace(process.id, init_pid).first->second;
    }
    plan_family(job.processes);
}

void Capturer::describe(JobState& job, const std::set<std::string>& reopened,
                        FilesToSync& to_sync) {
    gather_members();
    files_.ledger.begin_cut();
    files_.in_memory.begin_cut();
    DescriptorCensus descriptors(outside_, files_, baseline_.depth,
                                 restored_semaphores_ || tracer_.may_have_semaphores(), job);
    std::map<pid_t, int> job_ids;
    for (auto& [pid, member] : members_) {
        ProcessState process = describe_process(pid, member);
        const Tracee& thread = member.tasks[0]->thread;
        descriptors.add_process(thread, process);

        const std::string program = proc_path(thread.tid(), "exe");
        struct stat status {};
        checked(::stat(program.c_str(), &status), "examine the job's program");
        process.program =
            files_.use_link(program, read_link(program), status, FileLedger::Access::mapped);
        member.space->describe(thread, tracer_.processes().at(pid), files_, process);
        job_ids[pid] = process.id;
        job.processes.push_back(std::move(process));
    }
    descriptors.finish();
    add_family(job, job_ids);
    job.memory_files = files_.in_memory.finish_cut(staging_);
    job.files = files_.ledger.finish_cut(reopened, staging_, to_sync);
    files_.end_cut();
}

std::uint64_t Capturer::stage(const JobState& job) {
    std::set<ObjectId> live;
    for (const ProcessState& process : job.processes)
        live.insert(process.memory);
    for (const MemoryFile& file : job.memory_files)
        live.insert(file.object);
    for (const FileState& file : job.files)
        live.insert(file.copy);
    staging_.keep_only(std::move(live));

    std::uint64_t faults = 0;
    for (auto& [pid, member] : members_)
        faults += member.space->stage(member.tasks[0]->thread, member.blanks,
                                      unchanged_[member.space->object()], staging_);
    files_.in_memory.stage(staging_);
    files_.ledger.stage_copies(staging_);
    // A process that has been killed meanwhile reads as empty. This throws for one.
    for (auto& [pid, member] : members_)
        static_cast<void>(member.tasks[0]->thread.blocked_signals());
    return faults;
}

void Capturer::forget() {
    for (auto& [key, space] : spaces_)
        space.forget();
    files_.in_memory.forget();
    files_.ledger.forget_copies();
}

}  // namespace pecos::job
