// SPDX-License-Identifier: MIT
// An inotify instance.
#include <sys/inotify.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

class InotifyKind final : public StateKind {
    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:inotify")
            return false;
        open.kind = OpenFile::Kind::inotify;
        if (seen.info.text().find("inotify wd:") != std::string::npos)
            refuse("it watches files with inotify");
        return true;
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::inotify, [](const OpenFile&) {
            return FileDescriptor(::inotify_init1(IN_CLOEXEC), "an inotify");
        });
    }
};

}  // namespace

KindPointer make_inotify_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<InotifyKind>();
}

}  // namespace pecos::job
