// SPDX-License-Identifier: MIT
// A signalfd. The signals that it would give are pending ones of the process.
#include <sys/signalfd.h>

#include "job/kinds/kind.hpp"

namespace pecos::job {
namespace {

class SignalfdKind final : public StateKind {
    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (seen.target != "anon_inode:[signalfd]")
            return false;
        open.kind = OpenFile::Kind::signals;
        open.value = seen.info.number("sigmask", 16);
        return true;
    }

    void make_files(Resume& resume) override {
        resume.make_each(OpenFile::Kind::signals, [](const OpenFile& file) {
            const auto mask = from_bytes<sigset_t>(bytes_of(file.value));
            return FileDescriptor(::signalfd(-1, &mask, SFD_CLOEXEC), "a signalfd");
        });
    }
};

}  // namespace

KindPointer make_signalfd_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<SignalfdKind>();
}

}  // namespace pecos::job
