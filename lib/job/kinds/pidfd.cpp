// SPDX-License-Identifier: MIT
// A descriptor of a process or a thread.
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

int flags_of_pidfd(const OpenFile& file) {
    constexpr int of_a_thread = O_EXCL;
    return file.flags & (O_NONBLOCK | of_a_thread);
}

class PidfdKind final : public StateKind {
    bool describe_file(Census& census, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:[pidfd]")
            return false;
        open.kind = OpenFile::Kind::process;
        if (seen.info.value("Pid") == "-1") {
            // Those of one process have one inode.
            const auto first = std::ranges::find_if(census.seen, [&](const SeenFile& other) {
                return other.target == seen.target && other.status.st_ino == seen.status.st_ino;
            });
            open.index = first == census.seen.end() ? seen.index : first->index;
            return true;
        }
        open.value = std::max(seen.info.id_at("NSpid", census.depth), 0);
        if (open.value == 0)
            refuse("it has a pidfd of a process that is not its own");
        return true;
    }

    /// Those of processes that have been reaped.
    void make_files(Resume& resume) override {
        std::map<std::uint32_t, std::vector<std::uint32_t>> by_process;
        for (std::size_t i = 0; i < resume.job.open_files.size(); ++i) {
            if (const OpenFile& file = resume.job.open_files[i];
                file.kind == OpenFile::Kind::process && file.value == 0)
                by_process[file.index].push_back(i);
        }
        for (const auto& files : by_process)
            resume.as({first_pid}, [&](Puppet& gone) {
                for (const std::uint32_t i : files.second)
                    resume.files.place(
                        i, {static_cast<int>(gone.call("open a pidfd", SYS_pidfd_open, first_pid,
                                                       flags_of_pidfd(resume.job.open_files[i]))),
                            "a pidfd"});
            });
    }

    std::optional<int> open_inside(Puppet& main, const OpenFile& file) override {
        if (file.kind != OpenFile::Kind::process)
            return std::nullopt;
        return main.call("open a pidfd", SYS_pidfd_open, file.value, flags_of_pidfd(file));
    }
};

}  // namespace

KindPointer make_pidfd_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<PidfdKind>();
}

}  // namespace pecos::job
