// SPDX-License-Identifier: MIT
// Descriptors that a path and an offset bring back: folders, O_PATH, /proc, harmless devices.
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "job/files/removed_folders.hpp"
#include "job/kinds/kind.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// /dev/null, zero, full, random and urandom, and /dev/tty.
bool is_harmless_device(const struct stat& status) {
    const unsigned number = minor(status.st_rdev);
    return S_ISCHR(status.st_mode) &&
           (status.st_rdev == makedev(5, 0) ||
            (major(status.st_rdev) == 1 && (number == 3 || (number >= 5 && number <= 9))));
}

FileDescriptor open_by_path(const OpenFile& file, int root) {
    if (file.path == "/dev/tty" && ::access("/dev/tty", F_OK) == 0) {
        const int terminal = ::open("/dev/tty", flags_to_open(file) | O_CLOEXEC);
        return terminal >= 0 ? FileDescriptor(terminal, file.path)
                             : FileDescriptor::open("/dev/null", O_RDWR);
    }
    FileDescriptor opened = open_exactly(
        file.path, flags_to_open(file) | (file.flags & (O_DIRECTORY | O_NOFOLLOW)), 0, root);
    if (!opened)
        fail(ErrorKind::not_found, "{} has been removed", quote(file.path));
    return opened;
}

/// Its link reads as "net:[4026531840]" does. Only one that the job is in can be opened again.
bool describe_namespace(const SeenFile& seen, OpenFile& open) {
    const std::string name = "ns/" + seen.target.substr(0, seen.target.find(':'));
    if (struct stat own{}; ::stat(proc_path(seen.holder.tid(), name).c_str(), &own) != 0 ||
                           !leads_to(seen.file.get(), own))
        return false;
    std::tie(open.kind, open.path) = std::tuple(OpenFile::Kind::in_proc, "/proc/self/" + name);
    return true;
}

class PathKind final : public StateKind {
    bool describe_file(Census& census, const SeenFile& seen, OpenFile& open) override {
        if (!seen.target.starts_with('/'))
            return describe_namespace(seen, open);
        open.path = seen.target;
        if (std::ranges::any_of(lost_terminals_, [&](const FileDescriptor& file) {
                return compare_open_files(::getpid(), file.get(), ::getpid(), seen.file.get()) == 0;
            }))
            open.path = "/dev/tty";
        open.value = seen.info.number("pos");
        if ((seen.is_open_as(S_IFCHR) || seen.is_open_as(S_IFBLK)) &&
            !is_harmless_device(seen.status))
            refuse("it has the device {} open", quote(open.path));
        if (open.path != "/dev/tty" && !census.files.find_name(open.path, seen.file)) {
            if (!S_ISDIR(seen.status.st_mode) || open.path.starts_with("/proc/"))
                postpone("it has {} open, which is gone", quote(open.path));
            open.path = stand_in_for(seen.file);
            open.value = 0;
        }
        open.kind =
            open.path.starts_with("/proc/") ? OpenFile::Kind::in_proc : OpenFile::Kind::by_path;
        return true;
    }

    /// A file of a process that has ended keeps its path.
    void finish_cut(Census& census) override {
        for (const SeenFile& seen : census.seen) {
            const OpenFile& open = census.job.open_files[seen.index];
            if (open.kind != OpenFile::Kind::in_proc || seen.target != open.path)
                continue;
            const FileDescriptor again =
                open_place(AT_FDCWD, proc_path(seen.holder.tid(), "root" + open.path));
            const auto id = static_cast<int>(
                to_number(std::string_view(open.path).substr(std::strlen("/proc/"))));
            const bool is_of_zombie =
                id > init_pid && S_ISREG(seen.status.st_mode) &&
                std::ranges::none_of(census.processes,
                                     [&](const auto& process) {
                                         return process.first == id ||
                                                std::ranges::count(process.second.thread_ids, id,
                                                                   [](const auto& thread) {
                                                                       return thread.second;
                                                                   }) != 0;
                                     }) &&
                !open.path.ends_with("/stat") && !open.path.ends_with("/status");
            if ((!again && errno != EACCES) || is_of_zombie)
                postpone("it has {} open, which is gone", quote(open.path));
        }
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::by_path, [&](const OpenFile& file) {
            FileDescriptor opened = at_offset_of(file, open_by_path(file, resume.files.root()));
            if (file.path == "/dev/tty" && ::isatty(opened.get()) == 0)
                lost_terminals_.push_back(opened.duplicate());
            return opened;
        });
    }

    /// The path names processes by the job's ids.
    std::optional<int> open_inside(Puppet& main, const OpenFile& file) override {
        if (file.kind != OpenFile::Kind::in_proc)
            return std::nullopt;
        const std::int64_t opened =
            main.call("open " + file.path, SYS_open, main.put(file.path),
                      file.flags & (O_ACCMODE | O_PATH | O_NONBLOCK | O_APPEND | O_DIRECTORY));
        if (file.value != 0)
            main.post(SYS_lseek, opened, file.value, SEEK_SET);
        return opened;
    }

    /// /dev/null, where this resume has no /dev/tty to give.
    std::vector<FileDescriptor> lost_terminals_;
};

}  // namespace

KindPointer make_path_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<PathKind>();
}

}  // namespace pecos::job
