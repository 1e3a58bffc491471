// SPDX-License-Identifier: MIT
#include "job/files/watch.hpp"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "job/files/removed_folders.hpp"
#include "job/trace/stub.hpp"

namespace pecos::job {
namespace {

/// Adding a filter costs about as much as these stops.
constexpr std::uint64_t stops_before_a_filter = 48;
/// Each filter slows every call a little, and the kernel limits their total length.
constexpr std::uint32_t most_filters = 12;
constexpr std::size_t most_in_a_filter = 64;

bool is_due_a_filter(const Watched& watched) {
    return !watched.by_stopping.empty() && !watched.cannot_be_filtered &&
           !watched.has_filter_for_all && watched.stops >= stops_before_a_filter;
}

/// This cut has its bytes, but the one before may need the file itself.
bool may_be_old(const MemoryFile& file, const Stash& stash) {
    return file.linked || (!stash.kept().empty() && !file.name.starts_with("/memfd:"));
}

bool can_overwrite(const OpenFile& file, int number, const JobState& job, const Stash& stash) {
    if ((file.flags & O_ACCMODE) == O_RDONLY || (file.flags & O_APPEND) != 0)
        return false;
    if (file.kind == OpenFile::Kind::file)
        return file.value < job.files[file.index].facts.size || number == STDIN_FILENO;
    if (file.kind != OpenFile::Kind::memory_file)
        return false;
    const MemoryFile& unlinked = job.memory_files[file.index];
    return file.value < unlinked.size && may_be_old(unlinked, stash);
}

bool add_filter(Tracer& tracer, Task& task, const std::string& code, bool may_restrict) {
    std::vector<MapsLine> mappings = maps_of(task.thread.tid());
    const std::size_t with_stub = mappings.size();
    const Stub stub = Stub::find_or_map(tracer.waiter(), task.thread, mappings);
    task.met_job_control |= mappings.size() == with_stub;

    Batch batch(stub.data());
    const sock_fprog program{static_cast<unsigned short>(code.size() / sizeof(sock_filter)),
                             reinterpret_cast<sock_filter*>(batch.put(code))};
    // In a user namespace that maps one user, no program could give it privileges anyway.
    if (may_restrict)
        batch.add(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    const std::size_t call = batch.add(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                                       SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_SPEC_ALLOW,
                                       batch.put(bytes_of(program)));
    return Errand(tracer.waiter(), task.thread, stub, batch, task.met_job_control)
               .finish()
               .result(call) == 0;
}

bool is_same_file(const struct stat& one, const struct stat& other) {
    return one.st_ino == other.st_ino && one.st_dev == other.st_dev;
}

void for_each_descriptor(Tracer& tracer,
                         const std::function<void(const Tracee&, const std::string& number,
                                                  const struct stat&)>& visit) {
    std::set<pid_t> seen;
    for (const auto& [tid, task] : tracer.tasks()) {
        if (seen.contains(task.thread.pid()))
            continue;
        const FileDescriptor table = open_place(AT_FDCWD, proc_path(tid, "fd"));
        std::vector<std::string> numbers;
        try {
            numbers = table ? names_in(table) : numbers;
        } catch (const Error&) {
            // It has just ended.
        }
        for (const std::string& number : numbers) {
            seen.insert(task.thread.pid());
            if (struct stat status{}; ::fstatat(table.get(), number.c_str(), &status, 0) == 0)
                visit(task.thread, number, status);
        }
    }
}

/// Also through the ".." of a removed one.
bool is_folder_held(Tracer& tracer, const struct stat& folder) {
    bool is_held = false;
    const auto examine = [&](pid_t tid, const std::string& link) {
        const FileDescriptor held = open_place(AT_FDCWD, proc_path(tid, link), O_DIRECTORY);
        is_held |= held && leads_to(nearest_named_folder(held).get(), folder);
    };
    for_each_descriptor(
        tracer, [&](const Tracee& thread, const std::string& number, const struct stat& status) {
            if (S_ISDIR(status.st_mode) && (status.st_nlink == 0 || is_same_file(status, folder)))
                examine(thread.tid(), "fd/" + number);
        });
    for (const auto& [tid, task] : tracer.tasks())
        examine(tid, "cwd");
    return is_held;
}

}  // namespace

void for_each_holder(Tracer& tracer, const struct stat& file,
                     const std::function<void(const Tracee&, int)>& visit) {
    for_each_descriptor(
        tracer, [&](const Tracee& thread, const std::string& number, const struct stat& status) {
            if (is_same_file(status, file))
                visit(thread, static_cast<int>(to_number(number)));
        });
}

bool may_be_held(Tracer& tracer, const struct stat& file) {
    if (S_ISDIR(file.st_mode))
        return is_folder_held(tracer, file);
    bool is_held = false;
    for_each_holder(tracer, file, [&](const Tracee&, int) { is_held = true; });
    const std::string inode = fmt::format(" {} ", file.st_ino);
    return is_held || std::ranges::any_of(tracer.processes(), [&](const auto& process) {
               return process.second.watched.maps_files &&
                      try_read_whole(proc_path(process.first, "maps")).value_or("").find(inode) !=
                          std::string::npos;
           });
}

void watch_as_of_cut(Tracer& tracer, const JobState& job, const std::map<int, pid_t>& machine_ids,
                     const Stash& stash) {
    std::set<std::uint32_t> in_place;
    for (const ProcessState& process : job.processes) {
        for (const DescriptorState& descriptor : process.descriptors) {
            if (can_overwrite(job.open_files[descriptor.open_file], descriptor.number, job, stash))
                in_place.insert(descriptor.open_file);
        }
    }
    for (const ProcessState& process : job.processes) {
        if (process.exit_status)
            continue;
        const pid_t pid = machine_ids.at(process.id);
        Watched& watched = tracer.processes().at(pid).watched;
        watched.by_stopping.clear();
        for (const DescriptorState& descriptor : process.descriptors) {
            if (in_place.contains(descriptor.open_file))
                tracer.watch(pid, descriptor.number);
        }
        for (const MappingState& mapping : process.mappings) {
            if (!mapping.file || (mapping.marks & MappingState::shared) == 0)
                continue;
            const auto [in_memory, index] = *mapping.file;
            if (in_memory ? !may_be_old(job.memory_files[index], stash)
                          : job.files[index].use != FileState::Use::written)
                continue;
            watched.maps_files = true;
            if ((mapping.marks & MappingState::may_be_written) != 0)
                tracer.watch(pid, protections);
        }
    }
}

bool wants_filters(Tracer& tracer) {
    return std::ranges::any_of(tracer.processes(), [](const auto& process) {
        return is_due_a_filter(process.second.watched);
    });
}

void add_filters(Tracer& tracer, std::uint64_t filters_of_init, bool has_user_namespace) {
    for (auto& [tid, task] : tracer.tasks()) {
        Lineage& lineage = tracer.processes().at(task.thread.pid());
        Watched& watched = lineage.watched;
        if (task.state != Task::State::held || !is_due_a_filter(watched))
            continue;
        watched.stops = 0;
        const bool is_for_all =
            watched.filters >= most_filters || watched.by_stopping.size() > most_in_a_filter;
        // A filter of the job's own might kill it for asking.
        watched.cannot_be_filtered =
            !lineage.taint.empty() ||
            status_of(tid).number("Seccomp_filters") != filters_of_init + watched.filters ||
            !add_filter(tracer, task,
                        filter_for(triggers_for_watching(
                            is_for_all ? std::nullopt : std::optional(watched.by_stopping))),
                        has_user_namespace);
        if (watched.cannot_be_filtered)
            continue;
        ++watched.filters;
        watched.has_filter_for_all = is_for_all;
        // One for all leaves out reads, for which the process then goes on stopping.
        std::erase_if(watched.by_stopping, [&](int number) {
            if (!is_for_all)
                watched.by_filter.insert(number);
            return watched.is_filtered(number);
        });
    }
}

bool Veil::is_in_reach(const struct stat& file, nlink_t own_links) const {
    bool is_reached = file.st_nlink > own_links;
    if (!is_reached)
        for_each_holder(tracer_, file, [&](const Tracee&, int) { is_reached = true; });
    return is_reached;
}

void Veil::before_keeping(const Look& file) {
    if (file.is_folder() || !is_in_reach(file.status, stash_.kept().contains(file.id) ? 2 : 1))
        return;
    hidden_.insert(file.id);
    tracer_.follow_all_calls(true);
}

void Veil::review() {
    // One that is in reach is enough to know.
    while (!hidden_.empty()) {
        const auto kept = stash_.kept().find(*hidden_.begin());
        if (struct stat status{}; kept != stash_.kept().end() &&
                                  ::lstat(kept->second.link.c_str(), &status) == 0 &&
                                  is_in_reach(status, 1))
            return;
        hidden_.erase(hidden_.begin());
    }
    tracer_.follow_all_calls(false);
    calls_ = 0;
}

bool Veil::hides(dev_t device, ino_t inode) const {
    const auto& kept = stash_.kept();
    for (auto next = kept.lower_bound({inode, 0}); next != kept.end() && next->first.inode == inode;
         ++next) {
        if (next->second.device == device)
            return true;
    }
    return false;
}

void Veil::after_call(const Tracee& thread) {
    const Registers registers = thread.registers();
    const Call call = Call::in(registers);
    const long number = registers.rax == 0 ? call.number : -1;
    if (number == SYS_stat || number == SYS_lstat || number == SYS_fstat ||
        number == SYS_newfstatat) {
        const std::uint64_t address = call.args[number == SYS_newfstatat ? 2 : 1];
        const auto status = thread.read<struct stat>(address);
        if (hides(status.st_dev, status.st_ino))
            thread.write_value(address + offsetof(struct stat, st_nlink), status.st_nlink - 1);
    } else if (number == SYS_statx) {
        const auto status = thread.read<struct statx>(call.args[4]);
        if (hides(makedev(status.stx_dev_major, status.stx_dev_minor), status.stx_ino))
            thread.write_value(call.args[4] + offsetof(struct statx, stx_nlink),
                               status.stx_nlink - 1);
    }
    constexpr std::uint64_t calls_per_review = 32;
    if (++calls_ % calls_per_review == 0)
        review();
}

bool Veil::wants_cut() {
    constexpr std::uint64_t most_calls = 2048;
    return calls_ >= most_calls && std::exchange(calls_, 0) != 0;
}

}  // namespace pecos::job
