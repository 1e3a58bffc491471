// SPDX-License-Identifier: MIT
// Sockets: census.cpp describes them, and maker.cpp makes them again.
#include "job/kinds/kind.hpp"
#include "job/kinds/sockets/census.hpp"
#include "job/kinds/sockets/maker.hpp"

namespace pecos::job {
namespace {

class SocketKind final : public StateKind {
    void begin_cut(Census& census) override {
        sockets_.emplace(outsiders_, census.files.inventory.written);
    }

    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (!seen.is_open_as(S_IFSOCK))
            return false;
        open.kind = OpenFile::Kind::socket;
        open.socket =
            sockets_->add(seen.file, seen.status.st_ino, seen.index, seen.info, seen.holder);
        return true;
    }

    void finish_cut(Census& census) override { sockets_->link_peers(census.job.open_files); }
    void end_cut() override { sockets_.reset(); }

    void make_files(Resume& resume) override {
        std::vector<FileDescriptor> made(resume.job.open_files.size());
        make_sockets(resume.job.open_files, made, resume.say);
        for (std::size_t i = 0; i < made.size(); ++i) {
            if (made[i])
                resume.files.place(i, std::exchange(made[i], {}));
        }
    }

    SocketCensus::Outsiders outsiders_;
    std::optional<SocketCensus> sockets_;
};

}  // namespace

KindPointer make_sockets_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<SocketKind>();
}

}  // namespace pecos::job
