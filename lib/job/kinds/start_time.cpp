// SPDX-License-Identifier: MIT
// When a process started, by which psutil and its like tell it from a later one with its id.
//
// The kernel cannot be told, and shows it only in /proc/ID/stat. So once the job has looked there,
// a resume has it stop at each open(), and gives it a corrected copy of that file. The job's /proc
// is its own, and the kernel's cache of names tells whether it has looked.
#include <linux/openat2.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <filesystem>

#include "job/kinds/cpu_time.hpp"
#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

constexpr std::size_t first_time_field = 14, start_field = 22;

struct StartTime {
    static constexpr std::string_view tag = "start";
    std::int64_t ticks = 0;
    bool was_seen = false;

    auto fields() { return std::tie(ticks, was_seen); }
};

class StartTimeKind final : public StateKind {
public:
    explicit StartTimeKind(const Surroundings& surroundings) : around_(surroundings) {}

private:
    struct Known {
        pid_t pid = 0;
        StartTime start = {};
        /// It differs from the kernel's.
        bool is_restored = false;
    };

    const FileDescriptor& jobs_proc() {
        if (!proc_)
            proc_ = FileDescriptor::open(proc_path(around_.init, "root/proc"), O_PATH);
        return proc_;
    }

    bool has_been_looked_up(const std::string& path) {
        const open_how how{O_PATH | O_CLOEXEC, 0, RESOLVE_CACHED};
        const auto found = static_cast<int>(
            ::syscall(SYS_openat2, jobs_proc().get(), path.c_str(), &how, sizeof how));
        return found >= 0 ? ::close(found) == 0 : errno != EAGAIN && errno != ENOENT;
    }

    /// The restored process whose file that is, or 0. `self` is the machine's id of who asks.
    [[nodiscard]] int process_at(const std::string& path, pid_t self) const {
        std::vector<std::string> parts;
        for (const auto& part : std::filesystem::path(path).lexically_normal())
            parts.push_back(part);
        if (parts.size() < 4 || parts[1] != "proc" || parts.back() != "stat")
            return 0;
        const auto known =
            parts[2] == "self"
                ? std::ranges::find(known_, self,
                                    [](const auto& entry) { return entry.second.pid; })
                : known_.find(static_cast<int>(to_number(parts[2])));
        if (known == known_.end() || !known->second.is_restored)
            return 0;
        return parts.size() == 4 || (parts.size() == 6 && parts[3] == "task" &&
                                     parts[4] == std::to_string(known->first))
                   ? known->first
                   : 0;
    }

    /// `path` is that of the process's file or its main thread's.
    void write_copy(const FileDescriptor& copy, const std::string& path) const {
        const Known& known = known_.at(process_at(path, 0));
        const std::string text = read_whole(proc_path(around_.init, "root" + path));
        const std::size_t after_name = text.rfind(')') + 1;
        const EarlierUsage earlier =
            path.find("/task/") == path.npos && around_.tracer.processes().contains(known.pid)
                ? earlier_usage_of(known.pid, around_.lineage_of(known.pid))
                : EarlierUsage{};
        std::string corrected = text.substr(0, after_name);
        std::size_t field = 3;
        for (const std::string_view word : split_words(std::string_view(text).substr(after_name))) {
            const std::size_t time = field - first_time_field;
            const std::chrono::microseconds before(
                time < 4 ? (time < 2 ? earlier.own : earlier.children).values[time % 2].ns : 0);
            corrected += ' ';
            if (field++ == start_field)
                corrected += std::to_string(known.start.ticks);
            else
                corrected += time < 4
                                 ? std::to_string(to_number(word) + before / ClockShifts::Ticks(1))
                                 : std::string(word);
        }
        corrected += '\n';
        copy.write_at(0, std::as_bytes(std::span(corrected)));
        checked(::ftruncate(copy.get(), std::ssize(corrected)), "copy a file of /proc");
    }

    void before_call(PendingCall& pending) override {
        const Call& call = pending.call;
        const int at = call.number == SYS_openat;
        if ((at == 0 && call.number != SYS_open) || !around_.tracer.rules().options().start_times ||
            (call.args[at + 1] & (O_ACCMODE | O_PATH)) != O_RDONLY)
            return;
        const Tracee thread = pending.thread;
        std::string path = thread.read_string(call.args[at]);
        constexpr std::size_t longest_memfd_name = 249;
        if (!path.ends_with("stat") || path.size() > longest_memfd_name)
            return;
        if (const int folder = at != 0 ? static_cast<int>(call.args[0]) : AT_FDCWD;
            !path.starts_with('/'))
            path = read_link(proc_path(thread.tid(),
                                       folder == AT_FDCWD ? "cwd" : fmt::format("fd/{}", folder))) +
                   "/" + path;
        const int id = process_at(path, thread.pid());
        if (id == 0 || ::kill(known_.at(id).pid, 0) != 0)
            return;
        path = path.find("/task/") == path.npos ? fmt::format("/proc/{}/stat", id)
                                                : fmt::format("/proc/{0}/task/{0}/stat", id);
        known_.at(id).start.was_seen = true;
        pending.change_to(
            {SYS_memfd_create,
             {call.args[at], (call.args[at + 1] & O_CLOEXEC) != 0 ? MFD_CLOEXEC : 0U}});
        pending.then([this, thread, path](std::int64_t number) {
            const FileDescriptor copy = thread.borrow(static_cast<int>(number));
            copies_[copy.status().st_ino] = {path};
            write_copy(copy, path);
        });
    }

    void begin_cut(Census&) override { held_copies_.clear(); }

    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        const auto found =
            seen.target.starts_with("/memfd:") ? copies_.find(seen.status.st_ino) : copies_.end();
        if (found == copies_.end())
            return false;
        const auto& [path, is_old] = found->second;
        if (process_at(path, 0) == 0 || ::kill(known_.at(process_at(path, 0)).pid, 0) != 0) {
            checked(::ftruncate(seen.file.get(), 0), "empty a copy of a file of /proc");
            postpone("it has {} open, which is gone", quote(path));
        }
        // One that is kept open is read again and again.
        if (is_old)
            write_copy(seen.file, path);
        held_copies_[found->first] = {path, true};
        std::tie(open.kind, open.flags, open.path, open.value) =
            std::tuple(OpenFile::Kind::in_proc, O_RDONLY, path, seen.info.number("pos"));
        return true;
    }

    void finish_cut(Census& census) override {
        copies_ = std::move(held_copies_);
        std::erase_if(known_, [](const auto& known) {
            return ::kill(known.second.pid, 0) != 0 && errno == ESRCH;
        });
        for (ProcessState& process : census.job.processes) {
            const HeldProcess& held = census.processes.at(process.id);
            Known& known = known_[process.id];
            if (known.pid != held.pid)
                known = {held.pid,
                         {static_cast<std::int64_t>(TaskStat::read(held.pid).field(start_field)) +
                          around_.shifts.boot / ClockShifts::Ticks(1)}};
            known.start.was_seen = known.start.was_seen ||
                                   has_been_looked_up(fmt::format("{}/stat", process.id)) ||
                                   has_been_looked_up(fmt::format("{0}/task/{0}/stat", process.id));
            process.records.put(known.start);
        }
    }

    void prepare(JobState& job, const Summary&, Needs& needs) override {
        for (const ProcessState& process : job.processes)
            needs.calls.start_times |= process.records.get<StartTime>().was_seen;
        for (const ProcessState& process : job.processes) {
            if (const auto start = process.records.find<StartTime>();
                start && needs.calls.start_times)
                known_[process.id] = {0, *start, true};
        }
    }

    void make_files(Resume& resume) override {
        for (std::size_t i = 0; i < resume.job.open_files.size(); ++i) {
            const OpenFile& file = resume.job.open_files[i];
            if (file.kind != OpenFile::Kind::in_proc || (file.flags & O_PATH) != 0 ||
                process_at(file.path, 0) == 0)
                continue;
            resume.files.place(
                i, at_offset_of(file, {::memfd_create("stat", MFD_CLOEXEC), file.path}));
            copies_[resume.files.at(i).status().st_ino] = {file.path};
        }
    }

    void take_over(Resume& resume) override {
        for (auto& [id, known] : known_)
            known.pid = resume.machine_ids.at(id);
        for (std::size_t i = 0; i < resume.job.open_files.size(); ++i) {
            if (const OpenFile& file = resume.job.open_files[i];
                file.kind == OpenFile::Kind::in_proc && resume.files.at(i))
                write_copy(resume.files.at(i), file.path);
        }
    }

    struct Copy {
        std::string path;
        bool is_old = false;
    };

    const Surroundings& around_;
    FileDescriptor proc_;
    /// By the job's ids.
    std::map<int, Known> known_;
    /// By the inodes of their memfds.
    std::map<ino_t, Copy> copies_, held_copies_;
};

}  // namespace

KindPointer make_start_time_kind(Surroundings& surroundings) {
    return std::make_unique<StartTimeKind>(surroundings);
}

}  // namespace pecos::job
