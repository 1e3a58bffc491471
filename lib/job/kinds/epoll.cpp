// SPDX-License-Identifier: MIT
// An epoll instance and its watches.
#include <linux/kcmp.h>
#include <sys/epoll.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

/// Each is a line such as "tfd: 5 events: 1d data: ffffffffffffffff pos:0 ino:61af sdev:7".
std::vector<EpollWatch> find_watches(const Census& census, const SeenFile& poller) {
    std::vector<std::tuple<pid_t, int, int>> holders;
    for (const ProcessState& process : census.job.processes) {
        for (const DescriptorState& descriptor : process.descriptors) {
            if (descriptor.open_file == poller.index)
                holders.emplace_back(census.processes.at(process.id).thread().tid(),
                                     descriptor.number, process.id);
        }
    }
    std::map<int, std::uint32_t> seen_before;
    std::vector<EpollWatch> watches;
    for (const std::string_view line : split_lines(poller.info.text())) {
        if (!line.starts_with("tfd:"))
            continue;
        const std::vector<std::string_view> words = split_words(line);
        const auto target = static_cast<int>(to_number(words.at(1)));
        const std::uint32_t occurrence = seen_before[target]++;
        // The number may have been closed since, or stand for another file by now.
        const auto holder = std::ranges::find_if(holders, [&](const auto& candidate) {
            const auto& [tid, number, process] = candidate;
            const kcmp_epoll_slot slot{static_cast<__u32>(number), static_cast<__u32>(target),
                                       occurrence};
            return ::syscall(SYS_kcmp, tid, tid, KCMP_EPOLL_TFD, target, &slot) == 0;
        });
        if (holder == holders.end())
            postpone("its epoll watches a file under a descriptor that it has closed");
        watches.push_back({std::get<2>(*holder), target,
                           static_cast<std::uint32_t>(to_number(words.at(3), 16)),
                           to_number(words.at(5), 16)});
    }
    return watches;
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
                open.watches = find_watches(census, seen);
        }
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::epoll, [](const OpenFile&) {
            return FileDescriptor(::epoll_create1(EPOLL_CLOEXEC), "an epoll");
        });
    }

    void restore_descriptor(Resume& resume, const ProcessState& process,
                            const DescriptorState& descriptor) override {
        Puppet& main = resume.puppets.at(process.id);
        for (const EpollWatch& watch : resume.job.open_files[descriptor.open_file].watches) {
            if (watch.process == process.id)
                main.call("watch a descriptor with epoll", SYS_epoll_ctl, descriptor.number,
                          EPOLL_CTL_ADD, watch.descriptor,
                          main.put_value(epoll_event{watch.events, {.u64 = watch.data}}));
        }
    }
};

}  // namespace

KindPointer make_epoll_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<EpollKind>();
}

}  // namespace pecos::job
