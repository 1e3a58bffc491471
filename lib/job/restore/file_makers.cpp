// SPDX-License-Identifier: MIT
#include "job/restore/file_makers.hpp"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "job/capture/outside.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

FileDescriptor create_memory_file(const MemoryFile& file, int root, Aside& aside) {
    const std::filesystem::path path = file.name;
    if (file.linked) {
        if (path.parent_path() == "/dev/shm")
            aside.take(path);
        else if (::mkdir(path.parent_path().c_str(), 0755) != 0 &&
                 open_exactly(path.parent_path(), O_PATH))
            ::unlink(path.c_str());
        FileDescriptor made = open_exactly(path, O_RDWR | O_CREAT | O_EXCL, 0600, root);
        if (!made)
            fail(ErrorKind::not_found, "cannot make {} again", quote(file.name));
        return made;
    }
    constexpr std::string_view memfd_prefix = "/memfd:";
    const bool is_memfd = file.name.starts_with(memfd_prefix);
    // On its own filesystem, though its folder may be gone: it may be too large for memory, and the
    // job may link it or copy from it there.
    const bool is_anonymous = is_memfd || path.parent_path() == "/dev" || !path.is_absolute();
    for (std::string folder = file.name; !is_anonymous && folder != "/";) {
        folder = folder_of(folder);
        if (const int made =
                ::openat(root, ("." + folder).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
            made >= 0)
            return {made, file.name};
    }
    const std::string name =
        is_memfd ? file.name.substr(memfd_prefix.size()) : path.filename().string();
    return {::memfd_create(name.substr(0, 200).c_str(), MFD_CLOEXEC | MFD_ALLOW_SEALING),
            file.name};
}

/// Or has had one, whose bytes are still there.
bool has_writer(const FileDescriptor& fifo) {
    const auto [out, in] = make_pipe();
    return ::tee(fifo.get(), in.get(), 1, SPLICE_F_NONBLOCK) != 0;
}

}  // namespace

int flags_to_open(const OpenFile& file) {
    if ((file.flags & O_PATH) != 0)
        return O_PATH;
    return file.flags & (O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DIRECT | O_NOATIME);
}

FileDescriptor restore_memory_file(const MemoryFile& file, int root, const Image& image,
                                   Aside& aside) {
    FileDescriptor made = create_memory_file(file, root, aside);
    image.read_pages(file.object, [&](std::uint64_t offset, std::span<const std::byte> bytes) {
        made.write_at(offset, bytes);
    });
    checked(::ftruncate(made.get(), static_cast<off_t>(file.size)), "size shared memory");
    ::fchmod(made.get(), file.mode);
    if (::geteuid() == 0)
        static_cast<void>(::fchown(made.get(), file.owner, file.group));
    // A file that is open for writing cannot be a program.
    return file.name.starts_with("/memfd:") ? std::move(made) : made.reopen(O_PATH);
}

Ends restore_pipe(const PipeState& pipe, const Accepts& accepts) {
    Ends ends;
    if (pipe.path.empty()) {
        ends = make_pipe(O_NONBLOCK);
    } else {
        const FileDescriptor place = open_exactly(pipe.path, O_PATH);
        if (!place || !S_ISFIFO(place.status().st_mode))
            fail(ErrorKind::not_found, "the FIFO {} is gone", quote(pipe.path));
        ends[O_RDONLY] = place.reopen(O_RDONLY | O_NONBLOCK);
        if (pipe.awaits_outsider && !has_writer(ends[O_RDONLY]) && !accepts(pipe.path))
            fail(ErrorKind::failed,
                 "the FIFO {} has lost its writer\n"
                 "       start one for the rest, or let it end there with --accept FILE",
                 quote(pipe.path));
        ends[O_WRONLY] = place.reopen(O_WRONLY | O_NONBLOCK);
    }
    ::fcntl(ends[O_WRONLY].get(), F_SETPIPE_SZ, pipe.capacity);
    // Someone else may have kept a FIFO open, with its contents.
    if (!is_readable(ends[O_RDONLY].get()))
        ends[O_WRONLY].write_all(pipe.contents);
    for (const FileDescriptor& end : ends)
        ::fcntl(end.get(), F_SETFL, 0);
    return ends;
}

FileDescriptor pipe_end(const OpenFile& file, const Ends& ends) {
    constexpr int opened_by_name = 0100000;
    if ((file.flags & opened_by_name) == 0)
        return ends[(file.flags & O_ACCMODE) == O_WRONLY].duplicate();
    return ends[0].reopen(flags_to_open(file));
}

FileDescriptor restore_timer(const OpenFile& file, const TimeAway& away) {
    constexpr unsigned long set_ticks = _IOW('T', 0, std::uint64_t);
    const TimerState& state = *file.timer;
    FileDescriptor timer(::timerfd_create(state.clock, TFD_CLOEXEC), "a timer");
    const bool by_wall_clock =
        state.clock == CLOCK_REALTIME && (file.index & TFD_TIMER_ABSTIME) != 0;
    const itimerspec times{
        to_timespec(Nanoseconds(state.interval_ns)),
        to_timespec(by_wall_clock ? away.wall_time_at_end(state.left) : away.left_of(state.left))};
    checked(::timerfd_settime(timer.get(), by_wall_clock ? static_cast<int>(file.index) : 0, &times,
                              nullptr),
            "set a timer");
    if (file.value != 0)
        checked(::ioctl(timer.get(), set_ticks, &file.value), "set a timer's count");
    return timer;
}

FileDescriptor restore_counter(const OpenFile& file) {
    FileDescriptor counter(::eventfd(0, EFD_CLOEXEC | (file.index != 0 ? EFD_SEMAPHORE : 0)),
                           "an eventfd");
    counter.write_all(bytes_of(file.value));
    return counter;
}

FileDescriptor take_outside(const OpenFile& file, const Say& say) {
    const auto number = static_cast<int>(file.index);
    if (::fcntl(number, F_GETFD) != 0) {
        say(fmt::format("the job was given descriptor {}, and now finds /dev/null there", number));
        return FileDescriptor::open("/dev/null", O_RDWR);
    }
    return duplicate_of(number, "an inherited descriptor");
}

FileDescriptor take_own_output(const OpenFile& file, const FileDescriptor& place,
                               std::set<int>& taken) {
    constexpr int must_agree = O_ACCMODE | O_APPEND;
    const struct stat wanted = place.status();
    for (const int number : {STDOUT_FILENO, STDERR_FILENO}) {
        if (taken.contains(number) || !leads_to(number, wanted) ||
            (file.flags & O_ACCMODE) == O_RDONLY ||
            (::fcntl(number, F_GETFL) & must_agree) != (file.flags & must_agree))
            continue;
        taken.insert(number);
        if (compare_open_files(::getpid(), STDOUT_FILENO, ::getpid(), STDERR_FILENO) == 0)
            taken.insert(STDERR_FILENO);
        return duplicate_of(number, place.name());
    }
    return {};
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

}  // namespace pecos::job
