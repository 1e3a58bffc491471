// SPDX-License-Identifier: MIT
#include <sys/syscall.h>

#include "job/restore/process_steps.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

int open_inside(const Kinds& kinds, Puppet& main, const OpenFile& file) {
    for (const KindPointer& kind : kinds) {
        if (const std::optional<int> opened = kind->open_inside(main, file))
            return *opened;
    }
    fail(ErrorKind::damaged, "its image is damaged: an open file is of no kind");
}

void arrange_descriptors(const Kinds& kinds, Puppet& main, const ProcessState& process,
                         const JobState& job, const OpenedFiles& files) {
    main.call("close descriptors", SYS_close_range, 0, files.lowest() - 1, 0);
    for (const DescriptorState& descriptor : process.descriptors) {
        std::int64_t from = files.at(descriptor.open_file).get();
        if (from < 0) {
            const std::int64_t low = open_inside(kinds, main, job.open_files[descriptor.open_file]);
            from = main.call("move a descriptor", SYS_fcntl, low, F_DUPFD, files.lowest());
            main.post(SYS_close, low);
        }
        main.call("place a descriptor", SYS_dup3, from, descriptor.number,
                  descriptor.close_on_exec ? O_CLOEXEC : 0);
    }
    main.call("close descriptors", SYS_close_range, files.lowest(), UINT32_MAX, 0);
}

}  // namespace

void restore_descriptors(const Kinds& kinds, Resume& resume, const ProcessState& process) {
    Puppet& main = resume.puppets.at(process.id);
    // First, since closing any descriptor of a file drops the process's locks on it.
    arrange_descriptors(kinds, main, process, resume.job, resume.files);
    std::set<std::uint32_t> done;
    for (const DescriptorState& descriptor : process.descriptors) {
        if (!done.insert(descriptor.open_file).second)
            continue;
        for (const KindPointer& kind : kinds)
            kind->restore_descriptor(resume, process, descriptor);
    }
    main.post(SYS_umask, process.umask);
    main.call("enter " + quote(process.directory), SYS_chdir, main.put(process.directory));
}

}  // namespace pecos::job
