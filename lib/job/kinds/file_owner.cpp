// SPDX-License-Identifier: MIT
// O_ASYNC, and who gets the signals of an open file of any kind.
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

struct FileOwner {
    static constexpr std::string_view tag = "owner";
    /// Negative for a group.
    int id = 0;
    int signal = 0;
    bool is_thread = false;
    /// The descriptor on which O_ASYNC was set, which its signals name; or -1.
    int number = -1;

    auto fields() { return std::tie(id, signal, is_thread, number); }
};

class FileOwnerKind final : public StateKind {
    using FileEnd = std::tuple<dev_t, ino_t, int>;

    static FileEnd end_of(const FileDescriptor& file) {
        const struct stat status = file.status();
        return {status.st_dev, status.st_ino, ::fcntl(file.get(), F_GETFL) & O_ACCMODE};
    }

    void before_call(PendingCall& pending) override {
        const Call& call = pending.call;
        const auto is = [&](long number, std::initializer_list<std::uint32_t> commands) {
            return call.number == number &&
                   std::ranges::count(commands, static_cast<std::uint32_t>(call.args[1])) != 0;
        };
        is_in_use_ |= is(SYS_fcntl, {F_SETOWN, F_SETOWN_EX, F_SETSIG}) ||
                      is(SYS_ioctl, {FIOSETOWN, SIOCSPGRP});
        if (!is(SYS_ioctl, {FIOASYNC}) &&
            !(is(SYS_fcntl, {F_SETFL}) && (call.args[2] & O_ASYNC) != 0))
            return;
        const auto number = static_cast<int>(call.args[0]);
        if (const FileDescriptor file = pending.thread.borrow(number);
            (::fcntl(file.get(), F_GETFL) & O_ASYNC) == 0)
            numbers_[end_of(file)] = number;
    }

    void begin_cut(Census&) override { still_used_.clear(); }

    bool describe_file(Census& census, const SeenFile& seen, OpenFile& open) override {
        const bool is_async = (open.flags & O_ASYNC) != 0;
        f_owner_ex owner{};
        if ((!is_async && !is_in_use_) || ::fcntl(seen.file.get(), F_GETOWN_EX, &owner) != 0)
            return false;
        FileOwner record{owner.pid == 0 ? 0 : id_of_owner(census, owner),
                         ::fcntl(seen.file.get(), F_GETSIG), owner.type == F_OWNER_TID};
        if (is_async) {
            const auto heard = numbers_.find(end_of(seen.file));
            record.number = still_used_[end_of(seen.file)] =
                heard == numbers_.end() ? seen.number : heard->second;
        }
        if (is_async || record.id != 0 || record.signal != 0)
            open.records.put(record);
        return false;
    }

    /// A group may have outlived its leader.
    static int id_of_owner(const Census& census, const f_owner_ex& owner) {
        if (owner.type != F_OWNER_PGRP)
            return census.id_of(owner.pid);
        const auto member = std::ranges::find_if(census.processes, [&](const auto& process) {
            return ::getpgid(process.second.pid) == owner.pid;
        });
        return -census.id_of(member == census.processes.end() ? owner.pid : member->second.pid,
                             "NSpgid");
    }

    void finish_cut(Census&) override { numbers_ = std::move(still_used_); }

    /// Nothing is signalled yet, since no one owns them.
    void tie_files(Resume& resume) override {
        for (std::size_t i = 0; i < resume.job.open_files.size(); ++i) {
            const OpenFile& open = resume.job.open_files[i];
            const FileDescriptor& file = resume.files.at(i);
            if ((open.flags & O_ASYNC) == 0 || !file)
                continue;
            const int heard = open.records.get<FileOwner>().number;
            const int number = numbers_[end_of(file)] =
                heard >= 0 ? heard : first_number_of(resume.job, i);
            resume.apart([&](Puppet& puppet) {
                puppet.post(SYS_dup2, file.get(), number);
                puppet.call("set O_ASYNC", SYS_fcntl, number, F_SETFL,
                            ::fcntl(file.get(), F_GETFL) | O_ASYNC);
            });
        }
    }

    static int first_number_of(const JobState& job, std::uint32_t file) {
        for (const ProcessState& process : job.processes) {
            if (const auto found =
                    std::ranges::find(process.descriptors, file, &DescriptorState::open_file);
                found != process.descriptors.end())
                return found->number;
        }
        return 0;
    }

    void restore_descriptor(Resume& resume, const ProcessState& process,
                            const DescriptorState& descriptor) override {
        const auto owner = resume.job.open_files[descriptor.open_file].records.find<FileOwner>();
        if (!owner)
            return;
        is_in_use_ = true;
        Puppet& main = resume.puppets.at(process.id);
        const f_owner_ex wanted{owner->id < 0      ? F_OWNER_PGRP
                                : owner->is_thread ? F_OWNER_TID
                                                   : F_OWNER_PID,
                                std::abs(owner->id)};
        main.post(SYS_fcntl, descriptor.number, F_SETSIG, owner->signal);
        main.try_call(SYS_fcntl, descriptor.number, F_SETOWN_EX, main.put_value(wanted));
    }

    bool is_in_use_ = false;
    std::map<FileEnd, int> numbers_, still_used_;
};

}  // namespace

KindPointer make_file_owner_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<FileOwnerKind>();
}

}  // namespace pecos::job
