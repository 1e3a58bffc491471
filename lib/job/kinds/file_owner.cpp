// SPDX-License-Identifier: MIT
// Who gets a signal when an open file of any kind is ready.
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

class FileOwnerKind final : public StateKind {
    bool describe_file(Census& census, const SeenFile& seen, OpenFile& open) override {
        f_owner_ex owner{};
        if ((open.flags & O_ASYNC) == 0 || ::fcntl(seen.file.get(), F_GETOWN_EX, &owner) != 0 ||
            owner.pid == 0)
            return false;
        if (const auto status = try_read_whole(proc_path(owner.pid, "status")))
            open.owner = KeyedText(*status).id_at("NSpid", census.depth) *
                         (owner.type == F_OWNER_PGRP ? -1 : 1);
        open.signal = ::fcntl(seen.file.get(), F_GETSIG);
        return false;
    }

    void restore_descriptor(Resume& resume, const ProcessState& process,
                            const DescriptorState& descriptor) override {
        const OpenFile& file = resume.job.open_files[descriptor.open_file];
        if (file.owner == 0)
            return;
        Puppet& main = resume.puppets.at(process.id);
        main.post(SYS_fcntl, descriptor.number, F_SETSIG, file.signal);
        main.try_call(SYS_fcntl, descriptor.number, F_SETOWN, file.owner);
    }
};

}  // namespace

KindPointer make_file_owner_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<FileOwnerKind>();
}

}  // namespace pecos::job
