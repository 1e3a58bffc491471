// SPDX-License-Identifier: MIT
#include "job/capture/census.hpp"

#include "job/kinds/file_lock.hpp"
#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {

std::string SeenFile::link() const {
    return fmt::format("/proc/{}/fd/{}", holder.tid(), number);
}

bool SeenFile::is_open_as(mode_t type) const {
    return (status.st_mode & S_IFMT) == type && (info.number("flags", 8) & O_PATH) == 0;
}

bool Census::Identity::operator<(const Identity& other) const {
    if (device != other.device || inode != other.inode)
        return std::tie(device, inode) < std::tie(other.device, other.inode);
    return compare_open_files(holder, number, other.holder, other.number) < 0;
}

void Census::add_descriptors(const Tracee& thread, ProcessState& process) {
    const FileDescriptor handle = thread.open_handle();
    for (const int number : numbered_entries(proc_path(thread.tid(), "fd"))) {
        SeenFile file{
            thread,
            number,
            Tracee::borrow(handle, number),
            {},
            KeyedText(read_whole(fmt::format("/proc/{}/fdinfo/{}", thread.tid(), number)))};
        const auto flags = static_cast<int>(file.info.number("flags", 8));
        std::vector<FileLock> locks = locks_in(file.info);
        process.descriptors.push_back({number,
                                       find_or_describe(std::move(file), flags & ~O_CLOEXEC),
                                       (flags & O_CLOEXEC) != 0, std::move(locks)});
    }
}

std::uint32_t Census::add_in_transit(FileDescriptor file) {
    const int number = in_transit_.emplace_back(file.duplicate()).get();
    KeyedText info(read_whole(fmt::format("/proc/self/fdinfo/{}", number)));
    const int flags = static_cast<int>(info.number("flags", 8)) & ~O_CLOEXEC;
    const bool is_locked = !locks_in(info).empty();
    const std::uint32_t index = find_or_describe(
        {{::getpid(), ::getpid()}, number, std::move(file), {}, std::move(info)}, flags);
    const OpenFile& open = job.open_files[index];
    // A write at its offset would go unseen from when it is received.
    const bool can_overwrite = open.kind == OpenFile::Kind::file &&
                               (flags & O_ACCMODE) != O_RDONLY && (flags & O_APPEND) == 0 &&
                               open.value < static_cast<std::uint64_t>(seen[index].status.st_size);
    if (can_overwrite || (is_locked && is_only_in_transit(index)) ||
        open.kind == OpenFile::Kind::in_proc || open.kind == OpenFile::Kind::process)
        postpone("a descriptor of {} is on its way through a socket", quote(seen[index].target));
    return index;
}

int Census::id_of(pid_t machine_id, std::string_view key) const {
    return tracer_.tasks().contains(machine_id) ? status_of(machine_id).id_at(key, depth) : 0;
}

std::uint32_t Census::find_or_describe(SeenFile file, int flags) {
    file.status = file.file.status();
    file.index = job.open_files.size();
    const std::optional<int> given = outside_.match(file.holder, file.number, flags, file.status);
    const Identity identity{file.status.st_dev, file.status.st_ino, file.holder.tid(), file.number};
    const std::uint32_t index = given ? outside_files_.try_emplace(*given, file.index).first->second
                                      : open_files_.try_emplace(identity, file.index).first->second;
    if (index != file.index)
        return index;

    if (const auto tainted = tracer_.tainted_files().find({identity.device, identity.inode});
        tainted != tracer_.tainted_files().end())
        refuse("it has {}", tainted->second);
    OpenFile open;
    open.flags = flags;
    if (given) {
        open.kind = OpenFile::Kind::outside;
        open.index = *given;
    } else if (!file.is_open_as(S_IFSOCK)) {
        file.target = read_link(file.link());
    }
    if (std::ranges::none_of(kinds, [&](const KindPointer& kind) {
            return kind->describe_file(*this, file, open);
        })) {
        if (file.target == "anon_inode:[io_uring]")
            refuse_io_uring();
        refuse("it has a descriptor of {}", quote(file.target));
    }
    job.open_files.push_back(std::move(open));
    file.file.close();
    seen.push_back(std::move(file));
    return index;
}

}  // namespace pecos::job
