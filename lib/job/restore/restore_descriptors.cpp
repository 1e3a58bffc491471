// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/file.h>
#include <sys/syscall.h>

#include "job/restore/process_steps.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// These name processes by the job's ids.
std::int64_t open_inside(Puppet& main, const OpenFile& file) {
    if (file.kind == OpenFile::Kind::process)
        return main.call("open a pidfd", SYS_pidfd_open, file.value, file.flags & O_NONBLOCK);
    const std::int64_t opened =
        main.call("open " + file.path, SYS_open, main.put(file.path),
                  file.flags & (O_ACCMODE | O_PATH | O_NONBLOCK | O_APPEND));
    if (file.value != 0)
        main.post(SYS_lseek, opened, file.value, SEEK_SET);
    return opened;
}

void take_lock(Puppet& main, int number, const FileLock& lock, const std::string& name) {
    const std::string action = fmt::format("lock {} again", quote(name));
    if (lock.kind == FileLock::Kind::flock) {
        main.call(action, SYS_flock, number, (lock.exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB);
        return;
    }
    struct flock range {};
    range.l_type = lock.exclusive ? F_WRLCK : F_RDLCK;
    range.l_start = lock.start;
    range.l_len = lock.length;
    main.call(action, SYS_fcntl, number, lock.kind == FileLock::Kind::posix ? F_SETLK : F_OFD_SETLK,
              main.put_value(range));
}

void arrange_descriptors(Puppet& main, const ProcessState& process, const JobState& job,
                         const OpenedFiles& files) {
    main.call("close descriptors", SYS_close_range, 0, files.lowest() - 1, 0);
    for (const DescriptorState& descriptor : process.descriptors) {
        std::int64_t from = files.open_file(descriptor.open_file);
        if (from < 0) {
            const std::int64_t low = open_inside(main, job.open_files[descriptor.open_file]);
            from = main.call("move a descriptor", SYS_fcntl, low, F_DUPFD, files.lowest());
            main.post(SYS_close, low);
        }
        main.call("place a descriptor", SYS_dup3, from, descriptor.number,
                  descriptor.close_on_exec ? O_CLOEXEC : 0);
    }
    main.call("close descriptors", SYS_close_range, files.lowest(), UINT32_MAX, 0);
}

}  // namespace

void restore_descriptors(Puppet& main, const ProcessState& process, const JobState& job,
                         const OpenedFiles& files) {
    // First, since closing any descriptor of a file drops the process's locks on it.
    arrange_descriptors(main, process, job, files);
    std::set<std::uint32_t> done;
    for (const DescriptorState& descriptor : process.descriptors) {
        if (!done.insert(descriptor.open_file).second)
            continue;
        const OpenFile& file = job.open_files[descriptor.open_file];
        for (const FileLock& lock : descriptor.locks)
            take_lock(main, descriptor.number, lock,
                      file.kind == OpenFile::Kind::file ? job.files[file.index].path : file.path);
        for (const EpollWatch& watch : file.watches) {
            if (watch.process == process.id)
                main.call("watch a descriptor with epoll", SYS_epoll_ctl, descriptor.number,
                          EPOLL_CTL_ADD, watch.descriptor,
                          main.put_value(epoll_event{watch.events, {.u64 = watch.data}}));
        }
        if (file.owner != 0) {
            main.post(SYS_fcntl, descriptor.number, F_SETSIG, file.signal);
            main.try_call(SYS_fcntl, descriptor.number, F_SETOWN, file.owner);
        }
    }
    main.post(SYS_umask, process.umask);
    main.call("enter " + quote(process.directory), SYS_chdir, main.put(process.directory));
}

}  // namespace pecos::job
