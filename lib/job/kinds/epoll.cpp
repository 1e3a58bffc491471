// SPDX-License-Identifier: MIT
// An epoll instance and its watches.
#include <linux/kcmp.h>
#include <sys/epoll.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

struct EpollWatch {
    /// The process in which `descriptor` is the watched file, or 0 if it is that in none.
    int process = 0, descriptor = 0;
    std::uint32_t events = 0;
    std::uint64_t data = 0;
    /// Its index. Versions before 4 lack it.
    std::optional<std::uint32_t> file = {};

    /// The kernel gives every watch these two, until a one-shot watch has fired.
    [[nodiscard]] bool is_spent() const { return (events & (EPOLLERR | EPOLLHUP)) == 0; }
    auto fields() { return std::tie(process, descriptor, events, data, file); }
};

struct EpollRecord {
    static constexpr std::string_view tag = "epoll";
    std::vector<EpollWatch> watches;

    auto fields() { return std::tie(watches); }
};

const DescriptorState* find_descriptor(const ProcessState& process, int number) {
    const auto found =
        std::ranges::lower_bound(process.descriptors, number, {}, &DescriptorState::number);
    return found != process.descriptors.end() && found->number == number ? &*found : nullptr;
}

/// The number may have been closed since, or stand for another file by now.
void find_watched_file(const Census& census, const SeenFile& poller,
                       std::span<const ProcessState* const> holders, std::uint32_t occurrence,
                       ino_t inode, EpollWatch& watch) {
    const kcmp_epoll_slot slot{static_cast<__u32>(poller.number),
                               static_cast<__u32>(watch.descriptor), occurrence};
    const auto is_watched = [&](const SeenFile& file) {
        return ::syscall(SYS_kcmp, file.holder.tid(), poller.holder.tid(), KCMP_EPOLL_TFD,
                         file.number, &slot) == 0;
    };
    for (const ProcessState* process : holders) {
        const DescriptorState* descriptor = find_descriptor(*process, watch.descriptor);
        const pid_t tid = census.processes.at(process->id).thread().tid();
        if (descriptor != nullptr && ::syscall(SYS_kcmp, tid, poller.holder.tid(), KCMP_EPOLL_TFD,
                                               watch.descriptor, &slot) == 0) {
            watch.process = process->id;
            watch.file = descriptor->open_file;
            return;
        }
    }
    for (const SeenFile& file : census.seen) {
        // These are tied to the process that opens or watches them.
        const OpenFile::Kind kind = census.job.open_files[file.index].kind;
        if (kind != OpenFile::Kind::signals && kind != OpenFile::Kind::in_proc &&
            kind != OpenFile::Kind::process && file.status.st_ino == inode && is_watched(file))
            watch.file = file.index;
    }
    if (!watch.file)
        postpone("its epoll watches a file under a descriptor that it has closed");
}

/// Each is a line such as "tfd: 5 events: 1d data: ffffffffffffffff pos:0 ino:61af sdev:7".
EpollRecord find_watches(const Census& census, const SeenFile& poller) {
    std::vector<const ProcessState*> holders;
    for (const ProcessState& process : census.job.processes) {
        if (std::ranges::count(process.descriptors, poller.index, &DescriptorState::open_file) != 0)
            holders.push_back(&process);
    }
    std::map<int, std::uint32_t> seen_before;
    EpollRecord record;
    for (const std::string_view line : split_lines(poller.info.text())) {
        if (!line.starts_with("tfd:"))
            continue;
        const std::vector<std::string_view> words = split_words(line);
        EpollWatch watch{0, static_cast<int>(to_number(words.at(1))),
                         static_cast<std::uint32_t>(to_number(words.at(3), 16)),
                         to_number(words.at(5), 16)};
        find_watched_file(census, poller, holders, seen_before[watch.descriptor]++,
                          to_number(words.at(7).substr(4), 16), watch);
        record.watches.push_back(watch);
    }
    return record;
}

void add_watch(Puppet& puppet, int poller, const EpollWatch& watch, std::uint32_t more_events = 0) {
    puppet.call("watch a descriptor with epoll", SYS_epoll_ctl, poller, EPOLL_CTL_ADD,
                watch.descriptor,
                puppet.put_value(epoll_event{watch.events | more_events, {.u64 = watch.data}}));
}

/// Only firing disarms a watch. A new socket or terminal can be written, and a pipe is given a
/// byte. What else is not ready never hangs up, which is all that an armed watch would add.
void add_spent_watch(Puppet& puppet, const FileDescriptor& poller, const FileDescriptor& file,
                     const EpollWatch& watch) {
    const bool is_poked = S_ISFIFO(file.status().st_mode) &&
                          (::fcntl(file.get(), F_GETFL) & O_ACCMODE) == O_RDONLY &&
                          !is_readable(file.get());
    if (is_poked)
        file.reopen(O_WRONLY | O_NONBLOCK).write_all("!");
    add_watch(puppet, poller.get(), watch, EPOLLIN | EPOLLOUT);
    if (epoll_event event{}; ::epoll_wait(poller.get(), &event, 1, 0) != 1)
        puppet.call("disarm a watch", SYS_epoll_ctl, poller.get(), EPOLL_CTL_MOD, watch.descriptor,
                    puppet.put_value(epoll_event{watch.events, {.u64 = watch.data}}));
    if (std::array<char, 1> byte{}; is_poked)
        file.read_some(byte);
}

class EpollKind final : public StateKind {
    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:[eventpoll]")
            return false;
        open.kind = OpenFile::Kind::epoll;
        return true;
    }

    void finish_cut(Census& census) override {
        for (const SeenFile& seen : census.seen) {
            if (OpenFile& open = census.job.open_files[seen.index];
                open.kind == OpenFile::Kind::epoll)
                open.records.put(find_watches(census, seen));
        }
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::epoll, [](const OpenFile&) {
            return FileDescriptor(::epoll_create1(EPOLL_CLOEXEC), "an epoll");
        });
    }

    static bool is_added_early(const Resume& resume, const EpollWatch& watch) {
        return watch.file && resume.files.at(*watch.file) &&
               (watch.process == 0 || watch.is_spent()) &&
               resume.job.open_files[*watch.file].kind != OpenFile::Kind::signals;
    }

    void tie_files(Resume& resume) override {
        std::vector<std::pair<std::uint32_t, EpollWatch>> early;
        for (std::size_t i = 0; i < resume.job.open_files.size(); ++i) {
            for (const EpollWatch& watch :
                 resume.job.open_files[i].records.get<EpollRecord>().watches) {
                if (is_added_early(resume, watch))
                    early.emplace_back(i, watch);
            }
        }
        // While no other can fire in their place.
        std::stable_partition(early.begin(), early.end(),
                              [](const auto& entry) { return entry.second.is_spent(); });
        for (const auto& entry : early) {
            const EpollWatch& watch = entry.second;
            const FileDescriptor& file = resume.files.at(*watch.file);
            const FileDescriptor poller(
                ::fcntl(resume.files.at(entry.first).get(), F_DUPFD_CLOEXEC, watch.descriptor + 1),
                "an epoll");
            resume.apart([&](Puppet& puppet) {
                puppet.call("place a descriptor", SYS_dup2, file.get(), watch.descriptor);
                if (watch.is_spent())
                    add_spent_watch(puppet, poller, file, watch);
                else
                    add_watch(puppet, poller.get(), watch);
            });
        }
    }

    void restore_descriptor(Resume& resume, const ProcessState& process,
                            const DescriptorState& descriptor) override {
        for (const EpollWatch& watch :
             resume.job.open_files[descriptor.open_file].records.get<EpollRecord>().watches) {
            if (watch.process == process.id && !is_added_early(resume, watch))
                add_watch(resume.puppets.at(process.id), descriptor.number, watch);
        }
    }
};

}  // namespace

KindPointer make_epoll_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<EpollKind>();
}

}  // namespace pecos::job
