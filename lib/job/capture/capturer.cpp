// SPDX-License-Identifier: MIT
#include "job/capture/capturer.hpp"

#include <sys/syscall.h>
#include <sys/wait.h>

#include "job/capture/family_plan.hpp"
#include "job/files/removed_folders.hpp"
#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

// Fields of /proc/PID/stat.
constexpr std::size_t exit_signal_field = 38;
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
    zombie.name = stat.name();
    return zombie;
}

std::set<ObjectId> objects_in(const JobState& job) {
    std::set<ObjectId> objects;
    const auto add = [&](ObjectId object) {
        if (object != 0 && !objects.insert(object).second)
            fail(ErrorKind::damaged, "its image would have object {} twice", object);
    };
    for (const ProcessState& process : job.processes)
        add(process.memory);
    for (const MemoryFile& file : job.memory_files)
        add(file.object);
    for (const FileState& file : job.files)
        add(file.copy);
    return objects;
}

}  // namespace

Capturer::Capturer(Tracer& tracer, const Kinds& kinds, const Outside& outside, Staging& staging,
                   FileTracker& files, pid_t init)
    : tracer_(tracer),
      kinds_(kinds),
      outside_(outside),
      staging_(staging),
      init_(init),
      baseline_(ThreadBaseline::of_init(init)),
      files_(files) {}

void Capturer::take_over(const JobState& job, const std::map<int, pid_t>& machine_ids) {
    for (const ProcessState& process : job.processes) {
        if (process.exit_status) {
            note_exit(machine_ids.at(process.id), *process.exit_status);
            continue;
        }
        Lineage& lineage = tracer_.processes().at(machine_ids.at(process.id));
        lineage.protection_keys = process.protection_keys;
        lineage.guarded = RangeSet(process.guards);
        lineage.markings =
            std::ranges::any_of(
                process.mappings,
                [](const MappingState& mapping) {
                    return (mapping.marks & ~(MappingState::shared | MappingState::grows_down |
                                              MappingState::reserved)) != 0;
                }) ||
            std::ranges::count_if(process.mappings, [](const MappingState& mapping) {
                return (mapping.marks & MappingState::grows_down) != 0;
            }) > 1;
        for (const MappingState& mapping : process.mappings) {
            if ((mapping.marks & MappingState::reserved) == 0)
                lineage.unreserved.add({mapping.start, mapping.end});
        }
        spaces_.try_emplace(lineage.space, process.memory, true);
    }
    // The image knows only of those that have pages.
    for (const ObjectId object : objects_in(job))
        staging_.reserve_object(object);
    last_id_at_start_ = job.last_id;
    for (const MemoryFile& file : job.memory_files) {
        if (file.linked)
            files_.add_scratch(file.name);
    }
}

void Capturer::note_placed(const Tracee& thread, Range range) {
    const auto space = spaces_.find(tracer_.processes().at(thread.pid()).space);
    if (space != spaces_.end())
        space->second.note_placed(thread, range);
}

void Capturer::gather_members() {
    if (!tracer_.taint().empty())
        refuse("it has {}", tracer_.taint());
    members_.clear();
    std::set<std::uint64_t> live;
    for (const auto& [pid, lineage] : tracer_.processes()) {
        for (const std::string* taint : {&lineage.taint, &lineage.taint_until_exec}) {
            if (!taint->empty())
                refuse("{} has {}", quote(TaskStat::read(pid).name()), *taint);
        }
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

ProcessState Capturer::describe_process(Census& census, pid_t pid, Member& member) {
    if (member.tasks.empty())
        postpone("a process of it is ending");
    Task& task = *member.tasks[0];
    const pid_t tid = task.thread.tid();
    const TaskStat stat = TaskStat::read(tid);
    if (tid != pid && !task.thread.open_thread_handle())
        postpone("the main thread of {} has exited, which needs Linux 6.9", quote(stat.name()));

    ProcessState process;
    process.name = stat.name();
    process.parent = init_pid;
    process.exit_signal =
        static_cast<int>((tid == pid ? stat : TaskStat::read(pid)).field(exit_signal_field));
    process.stopped = std::ranges::any_of(member.tasks, &Task::stopped);
    process.stop_signal = task.stop_signal == SIGSTOP ? 0 : task.stop_signal;
    process.protection_keys = tracer_.processes().at(pid).protection_keys;
    std::ranges::transform(layout_fields, process.layout.begin(),
                           [&](std::size_t field) { return stat.field(field); });
    process.directory = read_link(proc_path(tid, "cwd"));
    if (strip_deleted(process.directory))
        process.directory = stand_in_for(FileDescriptor::open(proc_path(tid, "cwd"), O_PATH));

    const KeyedText status = status_of(tid);
    // Before the stub is mapped, which takes a call too.
    Lineage& lineage = tracer_.processes().at(pid);
    baseline_.require_same_filters(status, lineage.watched.filters);
    const Stub& stub = member.stub.emplace(member.space->read_mappings(tracer_.waiter(), task));
    HeldProcess held{tracer_.waiter(),        pid, member.tasks, stub, lineage, stat,
                     member.space->mappings()};
    member.blanks = capture_threads(census, held, status, baseline_, process);
    census.processes.emplace(process.id, std::move(held));
    member.space->prepare_tracking(tracer_.waiter(), task, stub, tracking_);
    return process;
}

bool Capturer::has_unreported_stop(const Member& parent, int child) const {
    Task& task = *parent.tasks[0];
    Batch batch(parent.stub->data());
    const std::uint64_t news = batch.room(sizeof(siginfo_t));
    batch.add(SYS_waitid, P_PID, child, news, WSTOPPED | WNOHANG | WNOWAIT | __WALL, 0);
    Errand errand(tracer_.waiter(), task.thread, *parent.stub, batch, task.met_job_control);
    return errand.finish().get<siginfo_t>(news).si_pid != 0;
}

void Capturer::add_family(JobState& job, const std::map<pid_t, std::size_t>& places) {
    std::map<pid_t, int> zombies;
    for (const auto& [pid, member] : members_) {
        const int parent = job.processes[places.at(pid)].id;
        for (const Task* task : member.tasks) {
            for (const pid_t child : children_of(task->thread)) {
                if (!places.contains(child)) {
                    if (!exit_statuses_.contains(child))
                        postpone("it has a process that cannot be traced");
                    job.processes.push_back(describe_zombie(child, parent, baseline_.depth));
                    job.processes.back().exit_status = zombies[child] = exit_statuses_.at(child);
                    continue;
                }
                ProcessState& process = job.processes[places.at(child)];
                process.parent = parent;
                process.stop_is_news = process.stopped && has_unreported_stop(member, process.id);
            }
        }
    }
    for (const pid_t child : children_of({init_, init_})) {
        const auto stat = places.contains(child) ? std::nullopt : TaskStat::try_read(child);
        if (stat && !stat->is_zombie())
            postpone("it has a process that cannot be traced");
    }
    exit_statuses_ = std::move(zombies);
    plan_family(job.processes);
}

std::map<int, pid_t> Capturer::describe(JobState& job) {
    gather_members();
    files_.inventory.begin_cut();
    files_.in_memory.begin_cut();
    std::vector<pid_t> threads;
    for (const auto& [pid, member] : members_) {
        if (!member.tasks.empty())
            threads.push_back(member.tasks[0]->thread.tid());
    }
    files_.find_mapped_scratch(threads);
    Census census(kinds_, tracer_, outside_, files_, baseline_.depth, job);
    for (const KindPointer& kind : kinds_)
        kind->begin_cut(census);
    std::map<pid_t, std::size_t> places;
    std::map<int, pid_t> machine_ids;
    for (auto& [pid, member] : members_) {
        ProcessState process = describe_process(census, pid, member);
        const Tracee& thread = member.tasks[0]->thread;
        census.add_descriptors(thread, process);

        const std::string program = proc_path(thread.tid(), "exe");
        struct stat status {};
        checked(::stat(program.c_str(), &status), "examine the job's program");
        process.program =
            files_.use_link(program, read_link(program), status, Inventory::Access::mapped);
        member.space->describe(tracer_.waiter(), *member.tasks[0], *member.stub,
                               tracer_.processes().at(pid), files_, process);
        machine_ids[process.id] = pid;
        places[pid] = job.processes.size();
        job.processes.push_back(std::move(process));
    }
    for (const auto step : {&StateKind::find_more_files, &StateKind::finish_cut}) {
        for (const KindPointer& kind : kinds_)
            (*kind.*step)(census);
    }
    tracer_.tainted_files().clear();
    add_family(job, places);
    job.last_id = static_cast<int>((last_id_at_start_ + tracer_.births()) % (1 << 22));
    job.memory_files = files_.in_memory.finish_cut(staging_);
    files_.end_cut();
    return machine_ids;
}

std::uint64_t Capturer::stage(const JobState& job) {
    staging_.keep_only(objects_in(job));

    std::uint64_t faults = 0;
    for (auto& [pid, lineage] : tracer_.processes()) {
        lineage.moved_to.clear();
        lineage.shared = {};
    }
    for (auto& [pid, member] : members_)
        faults += member.space->stage(member.tasks[0]->thread, member.blanks,
                                      unchanged_[member.space->object()], staging_);
    faults += files_.in_memory.stage(staging_, tracer_);
    files_.inventory.stage(staging_);
    // A process that has been killed meanwhile reads as empty. This throws for one.
    for (auto& [pid, member] : members_)
        static_cast<void>(member.tasks[0]->thread.blocked_signals());
    return faults;
}

std::optional<std::string> Capturer::first_difference(const Image& image) {
    for (const auto& [pid, member] : members_) {
        const Tracee& thread = member.tasks[0]->thread;
        const auto address = member.space->compare(thread, image, staging_.crew());
        // As in stage().
        static_cast<void>(thread.blocked_signals());
        if (address)
            return fmt::format("the memory of {} at {:#x}", quote(TaskStat::read(pid).name()),
                               *address);
    }
    return files_.in_memory.first_difference(image);
}

void Capturer::end_cut() const {
    for (const KindPointer& kind : kinds_)
        kind->end_cut();
}

void Capturer::forget() {
    for (auto& [key, space] : spaces_)
        space.forget();
    files_.in_memory.forget();
    files_.inventory.forget_staged();
}

}  // namespace pecos::job
