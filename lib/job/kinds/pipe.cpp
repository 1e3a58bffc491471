// SPDX-License-Identifier: MIT
// Pipes and FIFOs, with what waits in them.
#include "job/kinds/kind.hpp"
#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

/// Or has had one, whose bytes are still there.
bool has_writer(const FileDescriptor& fifo) {
    const auto [out, in] = make_pipe();
    return ::tee(fifo.get(), in.get(), 1, SPLICE_F_NONBLOCK) != 0;
}

/// With both ends open, so that opening it again waits for neither.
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
    for (const FileDescriptor& end : ends)
        ::fcntl(end.get(), F_SETFL, 0);
    return ends;
}

FileDescriptor pipe_end(const OpenFile& file, const Ends& ends) {
    if (!was_opened_by_name(file))
        return ends[(file.flags & O_ACCMODE) == O_WRONLY].duplicate();
    return ends[0].reopen(flags_to_open(file));
}

class PipeKind final : public StateKind {
    void begin_cut(Census&) override { pipes_.clear(); }

    bool describe_file(Census& census, const SeenFile& seen, OpenFile& open) override {
        if (!seen.is_open_as(S_IFIFO))
            return false;
        if ((open.flags & O_DIRECT) != 0)
            refuse("it has a pipe in packet mode");
        const auto [known, is_new] =
            pipes_.try_emplace({seen.status.st_dev, seen.status.st_ino}, census.job.pipes.size());
        std::string path = seen.target;
        if (is_new) {
            const bool is_named = path.starts_with('/') && census.files.find_name(path, seen.file);
            census.job.pipes.push_back(
                {static_cast<std::uint32_t>(::fcntl(seen.file.get(), F_GETPIPE_SZ)),
                 {},
                 is_named ? path : ""});
        }
        open.kind = OpenFile::Kind::pipe;
        open.index = known->second;
        PipeState& pipe = census.job.pipes[open.index];
        if ((open.flags & O_ACCMODE) != O_WRONLY && pipe.contents.empty())
            pipe.contents = peek_pipe(seen.file);
        pollfd hung_up{seen.file.get(), 0, 0};
        pipe.awaits_outsider = (is_new || pipe.awaits_outsider) && !pipe.path.empty() &&
                               (open.flags & (O_ACCMODE | O_NONBLOCK)) == O_RDONLY &&
                               ::poll(&hung_up, 1, 0) == 0;
        return true;
    }

    void make_files(Resume& resume) override {
        for (const PipeState& pipe : resume.job.pipes)
            ends_.push_back(restore_pipe(pipe, resume.accepts));
        resume.make_each(OpenFile::Kind::pipe,
                         [&](const OpenFile& file) { return pipe_end(file, ends_[file.index]); });
    }

    void fill_files(Resume& resume) override {
        for (std::size_t i = 0; i < ends_.size(); ++i) {
            // Someone else may have kept a FIFO open, with its contents.
            if (!is_readable(ends_[i][O_RDONLY].get()))
                ends_[i][O_WRONLY]
                    .reopen(O_WRONLY | O_NONBLOCK)
                    .write_all(resume.job.pipes[i].contents);
        }
        ends_.clear();
    }

    std::vector<Ends> ends_;
    /// Their places among the job's pipes.
    std::map<std::pair<dev_t, ino_t>, std::uint32_t> pipes_;
};

}  // namespace

KindPointer make_pipe_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<PipeKind>();
}

}  // namespace pecos::job
