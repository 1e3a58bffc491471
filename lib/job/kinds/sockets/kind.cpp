// SPDX-License-Identifier: MIT
// Sockets: census.cpp describes them, and maker.cpp makes them again.
#include <sys/syscall.h>

#include "job/kinds/kind.hpp"
#include "job/kinds/sockets/maker.hpp"

namespace pecos::job {
namespace {

Sockets sockets_of(const JobState& job) {
    Sockets sockets;
    for (std::size_t i = 0; i < job.open_files.size(); ++i) {
        if (job.open_files[i].kind == OpenFile::Kind::socket)
            sockets[i] = job.open_files[i].records.get<SocketState>();
    }
    for (auto& [index, socket] : sockets) {
        Decoder::require(socket.family != 0 && (!socket.peer || sockets.contains(*socket.peer)));
        if (socket.nodes.empty() && S_ISSOCK(socket.mode) && !socket.bound_name().empty())
            socket.nodes = {socket.bound_path()};
        for (const std::string& path : socket.nodes)
            Decoder::require(path.starts_with('/'));
    }
    return sockets;
}

class SocketKind final : public StateKind {
public:
    explicit SocketKind(Tracer& tracer) : tracer_(tracer) {}

private:
    void before_call(PendingCall& pending) override {
        if (pending.call.number == SYS_setsockopt)
            memory_.options.before_setting(pending, tracer_);
    }

    /// The first cut comes before a resumed job runs.
    void begin_cut(Census& census) override {
        for (const std::string& path : std::exchange(restored_nodes_, {})) {
            if (const std::optional<Look> node = look_at(AT_FDCWD, path))
                census.files.inventory.written.add_name(path, node->status);
        }
        census_.emplace(census, memory_);
    }

    bool describe_file(Census&, const SeenFile& seen, OpenFile& open) override {
        if (!seen.is_open_as(S_IFSOCK))
            return false;
        open.kind = OpenFile::Kind::socket;
        census_->add(seen);
        return true;
    }

    void find_more_files(Census&) override { census_->finish(); }
    void end_cut() override { census_.reset(); }

    void prepare(JobState& job, const Summary&, Needs& needs) override {
        for (const auto& [index, socket] : sockets_of(job))
            needs.socket_nodes.insert(needs.socket_nodes.end(), socket.nodes.begin(),
                                      socket.nodes.end());
        restored_nodes_ = needs.socket_nodes;
    }

    void make_files(Resume& resume) override {
        maker_.emplace(resume, memory_, sockets_of(resume.job)).make();
    }

    void fill_files(Resume&) override {
        maker_->fill();
        maker_.reset();
    }

    Tracer& tracer_;
    std::vector<std::string> restored_nodes_;
    SocketMemory memory_;
    std::optional<SocketCensus> census_;
    std::optional<SocketMaker> maker_;
};

}  // namespace

KindPointer make_sockets_kind(Surroundings& surroundings) {
    return std::make_unique<SocketKind>(surroundings.tracer);
}

}  // namespace pecos::job
