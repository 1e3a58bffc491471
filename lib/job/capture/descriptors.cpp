// SPDX-License-Identifier: MIT
#include "job/capture/descriptors.hpp"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <linux/magic.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "job/files/removed_folders.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

using Kind = OpenFile::Kind;

/// Each is a line such as "lock: 1: POSIX ADVISORY WRITE 359 00:13:11691 0 EOF".
std::vector<FileLock> locks_in(const KeyedText& info) {
    std::vector<FileLock> locks;
    if (info.value("lock").empty())
        return locks;
    for (const std::string_view line : split_lines(info.text())) {
        const std::vector<std::string_view> words = split_words(line);
        if (words.size() < 9 || words[0] != "lock:")
            continue;
        if (words[2] != "POSIX" && words[2] != "OFDLCK" && words[2] != "FLOCK")
            refuse("it holds a lease on a file");
        const auto kind = words[2] == "POSIX"   ? FileLock::Kind::posix
                          : words[2] == "FLOCK" ? FileLock::Kind::flock
                                                : FileLock::Kind::open_file;
        const auto start = static_cast<std::int64_t>(to_number(words[7]));
        const auto last = static_cast<std::int64_t>(to_number(words[8]));
        locks.push_back(
            {kind, words[4] == "WRITE", start, words[8] == "EOF" ? 0 : last - start + 1});
    }
    return locks;
}

/// /dev/null, zero, full, random and urandom, and /dev/tty.
bool is_harmless_device(const struct stat& status) {
    const unsigned number = minor(status.st_rdev);
    return S_ISCHR(status.st_mode) &&
           (status.st_rdev == makedev(5, 0) ||
            (major(status.st_rdev) == 1 && (number == 3 || (number >= 5 && number <= 9))));
}

/// Before Linux 6.5 only a read tells, and that needs a count of two.
bool is_semaphore(const FileDescriptor& counter, const KeyedText& info) {
    if (!info.value("eventfd-semaphore").empty())
        return info.number("eventfd-semaphore") != 0;
    const std::uint64_t count = info.number("eventfd-count", 16);
    const std::uint64_t added = count < 2 ? 2 : 0;
    const auto take = [&] {
        std::uint64_t taken = 0;
        counter.read_some({reinterpret_cast<char*>(&taken), sizeof taken});
        return taken;
    };
    if (added != 0)
        counter.write_all(bytes_of(added));
    std::uint64_t left = count + added - take();
    const bool semaphore = left != 0;
    while (left > count)
        left -= take();
    if (left < count)
        counter.write_all(bytes_of(count - left));
    return semaphore;
}

Inventory::Access access_through(const OpenFile& open) {
    using enum Inventory::Access;
    if ((open.flags & O_ACCMODE) == O_RDONLY)
        return read;
    if ((open.flags & O_ACCMODE) != O_WRONLY)
        return updated;
    return (open.flags & O_APPEND) != 0 ? appended : written;
}

}  // namespace

std::string peek_pipe(const FileDescriptor& pipe) {
    int size = 0;
    checked(::ioctl(pipe.get(), FIONREAD, &size), "look into a pipe");
    if (size == 0)
        return {};
    const auto [out, in] = make_pipe(O_NONBLOCK);
    ::fcntl(in.get(), F_SETPIPE_SZ, ::fcntl(pipe.get(), F_GETPIPE_SZ));
    std::string contents(size, '\0');
    if (::tee(pipe.get(), in.get(), size, SPLICE_F_NONBLOCK) != size ||
        out.read_some(contents) != contents.size())
        postpone("what waits in one of its pipes cannot be read");
    return contents;
}

std::string DescriptorCensus::Seen::link() const {
    return fmt::format("/proc/{}/fd/{}", holder.tid(), number);
}

bool DescriptorCensus::Identity::operator<(const Identity& other) const {
    if (device != other.device || inode != other.inode)
        return std::tie(device, inode) < std::tie(other.device, other.inode);
    return compare_open_files(holder, number, other.holder, other.number) < 0;
}

void DescriptorCensus::add_process(const Tracee& thread, ProcessState& process) {
    const FileDescriptor handle = thread.open_handle();
    for (const int number : numbered_entries(proc_path(thread.tid(), "fd"))) {
        Seen seen{
            thread, process.id,
            number, Tracee::borrow(handle, number),
            {},     KeyedText(read_whole(fmt::format("/proc/{}/fdinfo/{}", thread.tid(), number)))};
        seen.status = seen.file.status();
        const auto flags = static_cast<int>(seen.info.number("flags", 8));
        const std::uint32_t index = find_or_describe(seen, flags & ~O_CLOEXEC);
        if (const auto poller = pollers_.find(index); poller != pollers_.end())
            poller->second.holders.emplace_back(thread.tid(), number, process.id);
        process.descriptors.push_back(
            {number, index, (flags & O_CLOEXEC) != 0, locks_in(seen.info)});
    }
}

std::uint32_t DescriptorCensus::find_or_describe(const Seen& seen, int flags) {
    const std::uint32_t next = job_.open_files.size();
    const std::optional<int> given = outside_.match(seen.holder, seen.number, flags, seen.status);
    const Identity identity{seen.status.st_dev, seen.status.st_ino, seen.holder.tid(), seen.number};
    const std::uint32_t index = given ? outside_files_.try_emplace(*given, next).first->second
                                      : open_files_.try_emplace(identity, next).first->second;
    if (index != next)
        return index;

    OpenFile open;
    open.flags = flags;
    if (given) {
        open.kind = Kind::outside;
        open.index = *given;
    } else {
        describe(seen, open);
    }
    if ((flags & O_ASYNC) != 0)
        describe_owner(seen, open);
    job_.open_files.push_back(std::move(open));
    return index;
}

void DescriptorCensus::describe(const Seen& seen, OpenFile& open) {
    const mode_t mode = seen.status.st_mode;
    const bool only_a_path = (open.flags & O_PATH) != 0;
    if (S_ISSOCK(mode) && !only_a_path) {
        open.kind = Kind::socket;
        open.socket = sockets_.add(seen.file, seen.status.st_ino, job_.open_files.size(), seen.info,
                                   seen.holder);
        return;
    }
    open.path = read_link(seen.link());
    if (S_ISFIFO(mode) && !only_a_path)
        return describe_pipe(seen, open);
    if (!open.path.starts_with('/'))
        return describe_anonymous(seen, std::exchange(open.path, {}), open);

    open.value = seen.info.number("pos");
    if (S_ISREG(mode) && !only_a_path && !open.path.starts_with("/proc/") &&
        !open.path.starts_with("/sys/"))
        return describe_regular(seen, open);
    if (S_ISCHR(mode) && seen.status.st_rdev == makedev(5, 2))
        refuse("it has a pseudo-terminal of its own");
    if ((S_ISCHR(mode) || S_ISBLK(mode)) && !only_a_path && !is_harmless_device(seen.status))
        refuse("it has the device {} open", quote(open.path));
    if (!files_.find_name(open.path, seen.file)) {
        if (!S_ISDIR(mode) || open.path.starts_with("/proc/"))
            postpone("it has {} open, which is gone", quote(open.path));
        open.path = stand_in_for(seen.file);
        open.value = 0;
    }
    open.kind = open.path.starts_with("/proc/") ? Kind::in_proc : Kind::by_path;
}

void DescriptorCensus::describe_regular(const Seen& seen, OpenFile& open) {
    constexpr long message_queue_magic = 0x19800202;
    struct statfs filesystem {};
    if (!files_.inventory.is_in_use({seen.status.st_ino, open.path}) &&
        ::fstatfs(seen.file.get(), &filesystem) == 0 &&
        (filesystem.f_type == message_queue_magic || filesystem.f_type == SECRETMEM_MAGIC))
        refuse("it has a message queue or secret memory, {}", quote(open.path));
    const FileRef file = files_.use_link(seen.link(), std::exchange(open.path, {}), seen.status,
                                         access_through(open));
    open.kind = file.in_memory ? Kind::memory_file : Kind::file;
    open.index = file.index;
}

void DescriptorCensus::describe_pipe(const Seen& seen, OpenFile& open) {
    if ((open.flags & O_DIRECT) != 0)
        refuse("it has a pipe in packet mode");
    const auto [known, is_new] =
        pipes_.try_emplace({seen.status.st_dev, seen.status.st_ino}, job_.pipes.size());
    std::string path = std::exchange(open.path, {});
    if (is_new) {
        const bool is_named = path.starts_with('/') && files_.find_name(path, seen.file);
        job_.pipes.push_back({static_cast<std::uint32_t>(::fcntl(seen.file.get(), F_GETPIPE_SZ)),
                              {},
                              is_named ? path : ""});
    }
    open.kind = Kind::pipe;
    open.index = known->second;
    PipeState& pipe = job_.pipes[open.index];
    if ((open.flags & O_ACCMODE) != O_WRONLY && pipe.contents.empty())
        pipe.contents = peek_pipe(seen.file);
    pollfd hung_up{seen.file.get(), 0, 0};
    pipe.awaits_outsider = (is_new || pipe.awaits_outsider) && !pipe.path.empty() &&
                           (open.flags & (O_ACCMODE | O_NONBLOCK)) == O_RDONLY &&
                           ::poll(&hung_up, 1, 0) == 0;
}

void DescriptorCensus::describe_anonymous(const Seen& seen, const std::string& kind,
                                          OpenFile& open) {
    const KeyedText& info = seen.info;
    if (kind == "anon_inode:[eventfd]") {
        open.kind = Kind::event_counter;
        open.value = info.number("eventfd-count", 16);
        open.index = may_have_semaphores_ && is_semaphore(seen.file, info);
    } else if (kind == "anon_inode:[timerfd]") {
        timers_.add(seen.file, job_.open_files.size(), open);
    } else if (kind == "anon_inode:[signalfd]") {
        open.kind = Kind::signals;
        open.value = info.number("sigmask", 16);
    } else if (kind == "anon_inode:[eventpoll]") {
        open.kind = Kind::epoll;
        const std::uint32_t index = job_.open_files.size();
        pollers_[index] = {index, info.text(), {}};
    } else if (kind == "anon_inode:[pidfd]") {
        open.kind = Kind::process;
        if (info.id_at("NSpid", depth_) <= 0)
            postpone("it has a pidfd of a process that has gone");
        open.value = info.id_at("NSpid", depth_);
    } else if (kind == "anon_inode:inotify") {
        open.kind = Kind::inotify;
        if (info.text().find("inotify wd:") != std::string::npos)
            refuse("it watches files with inotify");
    } else if (kind == "anon_inode:[io_uring]") {
        refuse("it uses io_uring");
    } else {
        refuse("it has a descriptor of {}", quote(kind));
    }
}

void DescriptorCensus::describe_owner(const Seen& seen, OpenFile& open) const {
    f_owner_ex owner{};
    if (::fcntl(seen.file.get(), F_GETOWN_EX, &owner) != 0 || owner.pid == 0)
        return;
    if (const auto status = try_read_whole(proc_path(owner.pid, "status")))
        open.owner =
            KeyedText(*status).id_at("NSpid", depth_) * (owner.type == F_OWNER_PGRP ? -1 : 1);
    open.signal = ::fcntl(seen.file.get(), F_GETSIG);
}

/// Each is a line such as "tfd: 5 events: 1d data: ffffffffffffffff pos:0 ino:61af sdev:7".
void DescriptorCensus::find_watches(const Poller& poller) {
    std::map<int, std::uint32_t> seen_before;
    std::vector<EpollWatch>& watches = job_.open_files[poller.index].watches;
    for (const std::string_view line : split_lines(poller.info)) {
        if (!line.starts_with("tfd:"))
            continue;
        const std::vector<std::string_view> words = split_words(line);
        const auto target = static_cast<int>(to_number(words.at(1)));
        const std::uint32_t occurrence = seen_before[target]++;
        // The number may have been closed since, or stand for another file by now.
        const auto holder = std::ranges::find_if(poller.holders, [&](const auto& candidate) {
            const auto& [tid, number, process] = candidate;
            const kcmp_epoll_slot slot{static_cast<__u32>(number), static_cast<__u32>(target),
                                       occurrence};
            return ::syscall(SYS_kcmp, tid, tid, KCMP_EPOLL_TFD, target, &slot) == 0;
        });
        if (holder == poller.holders.end())
            postpone("its epoll watches a file under a descriptor that it has closed");
        watches.push_back({std::get<2>(*holder), target,
                           static_cast<std::uint32_t>(to_number(words.at(3), 16)),
                           to_number(words.at(5), 16)});
    }
}

void DescriptorCensus::finish() {
    sockets_.link_peers(job_.open_files);
    for (const auto& [index, poller] : pollers_)
        find_watches(poller);
    timers_.finish(job_.open_files);
}

}  // namespace pecos::job
