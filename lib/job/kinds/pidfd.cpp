// SPDX-License-Identifier: MIT
// A descriptor of a process.
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

class PidfdKind final : public StateKind {
    bool describe_file(Census& census, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:[pidfd]")
            return false;
        open.kind = OpenFile::Kind::process;
        if (seen.info.id_at("NSpid", census.depth) <= 0)
            postpone("it has a pidfd of a process that has gone");
        open.value = seen.info.id_at("NSpid", census.depth);
        return true;
    }

    std::optional<int> open_inside(Puppet& main, const OpenFile& file) override {
        if (file.kind != OpenFile::Kind::process)
            return std::nullopt;
        return main.call("open a pidfd", SYS_pidfd_open, file.value, file.flags & O_NONBLOCK);
    }
};

}  // namespace

KindPointer make_pidfd_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<PidfdKind>();
}

}  // namespace pecos::job
