// SPDX-License-Identifier: MIT
#include "job/restore/opened_files.hpp"

#include <sys/epoll.h>
#include <sys/inotify.h>
#include <sys/signalfd.h>

#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {

OpenedFiles::OpenedFiles(const JobState& job, FileDescriptor root, const Image& image,
                         const Accepts& accepts, Aside& aside, const TimeAway& away, const Say& say)
    : job_(job), root_(std::move(root)), open_(job.open_files.size()) {
    for (const ProcessState& process : job.processes) {
        if (!process.descriptors.empty())
            lowest_ = std::max(lowest_, process.descriptors.back().number + 1);
    }
    make_sockets(job.open_files, open_, say);
    for (const MemoryFile& file : job.memory_files)
        memory_files_.push_back(restore_memory_file(file, root_.get(), image, aside));
    std::vector<Ends> pipes;
    pipes.reserve(job.pipes.size());
    for (const PipeState& pipe : job.pipes)
        pipes.push_back(restore_pipe(pipe, accepts));

    std::set<int> own_outputs;
    for (std::size_t i = 0; i < open_.size(); ++i) {
        const OpenFile& file = job.open_files[i];
        if (file.kind == OpenFile::Kind::file) {
            open_[i] = take_own_output(file, place_of(file.index), own_outputs);
            if (open_[i])
                shared_offsets_.push_back(i);
        }
        if (file.kind == OpenFile::Kind::outside)
            open_[i] = take_outside(file, say);
        if (!open_[i])
            open_[i] = reopen(file, pipes, away);
        if (!open_[i])
            continue;
        open_[i] = lift(open_[i]);
        const int now = ::fcntl(open_[i].get(), F_GETFL);
        ::fcntl(open_[i].get(), F_SETFL, now | (file.flags & (O_NONBLOCK | O_ASYNC)));
    }
    for (const ProcessState& process : job.processes) {
        if (!process.exit_status)
            open_for_mapping(process.program, false);
        for (const MappingState& mapping : process.mappings) {
            if (mapping.file)
                open_for_mapping(*mapping.file, (mapping.marks & MappingState::shared) != 0);
        }
    }
}

FileDescriptor OpenedFiles::reopen(const OpenFile& file, const std::vector<Ends>& pipes,
                                   const TimeAway& away) const {
    const auto at_offset = [&](FileDescriptor opened) {
        if (file.value != 0 && ::lseek(opened.get(), static_cast<off_t>(file.value), SEEK_SET) < 0)
            fail_errno("cannot seek in {}", opened.name());
        return opened;
    };
    switch (file.kind) {
        case OpenFile::Kind::file:
        case OpenFile::Kind::memory_file:
            return at_offset(open_again({file.kind == OpenFile::Kind::memory_file, file.index},
                                        flags_to_open(file)));
        case OpenFile::Kind::by_path:
            return at_offset(open_by_path(file, root_.get()));
        case OpenFile::Kind::pipe:
            return pipe_end(file, pipes[file.index]);
        case OpenFile::Kind::event_counter:
            return restore_counter(file);
        case OpenFile::Kind::timer:
            return restore_timer(file, away);
        case OpenFile::Kind::signals: {
            const auto mask = from_bytes<sigset_t>(bytes_of(file.value));
            return {::signalfd(-1, &mask, SFD_CLOEXEC), "a signalfd"};
        }
        case OpenFile::Kind::epoll:
            return {::epoll_create1(EPOLL_CLOEXEC), "an epoll"};
        case OpenFile::Kind::inotify:
            return {::inotify_init1(IN_CLOEXEC), "an inotify"};
        default:
            return {};
    }
}

FileDescriptor OpenedFiles::place_of(std::uint32_t file) const {
    const FileState& state = job_.files.at(file);
    FileDescriptor place = open_exactly(state.path, O_PATH, 0, root_.get());
    if (!place || look_at(place).id != state.id())
        fail(ErrorKind::failed, "{} has just been replaced", quote(state.path));
    return place;
}

FileDescriptor OpenedFiles::open_again(const FileRef& file, int flags) const {
    if (file.in_memory)
        return reopen_regardless(memory_files_.at(file.index), flags);
    return reopen_regardless(place_of(file.index), flags);
}

FileDescriptor OpenedFiles::lift(const FileDescriptor& file) const {
    const int lifted = ::fcntl(file.get(), F_DUPFD_CLOEXEC, lowest_);
    if (lifted < 0)
        fail(ErrorKind::failed, "it needs a higher limit on open files than `ulimit -Hn` has here");
    return {lifted, file.name()};
}

bool OpenedFiles::maps_for_writing(const FileRef& file, bool shared) const {
    return shared && (file.in_memory ? (job_.memory_files[file.index].seals & F_SEAL_WRITE) == 0
                                     : job_.files[file.index].use == FileState::Use::written);
}

void OpenedFiles::open_for_mapping(const FileRef& file, bool shared) {
    const bool writing = maps_for_writing(file, shared);
    FileDescriptor& opened = mapped_[{file.in_memory, file.index, writing}];
    if (!opened)
        opened = lift(open_again(file, writing ? O_RDWR : O_RDONLY));
}

int OpenedFiles::to_map(const FileRef& file, bool shared) const {
    return mapped_.at({file.in_memory, file.index, maps_for_writing(file, shared)}).get();
}

void OpenedFiles::move_shared_offsets() const {
    for (const std::size_t i : shared_offsets_)
        checked(::lseek(open_[i].get(), static_cast<off_t>(job_.open_files[i].value), SEEK_SET),
                "seek in the job's output");
}

void OpenedFiles::seal_memory_files() const {
    for (std::size_t i = 0; i < memory_files_.size(); ++i) {
        const MemoryFile& file = job_.memory_files[i];
        if (file.seals != 0 && file.name.starts_with("/memfd:"))
            checked(::fcntl(memory_files_[i].get(), F_ADD_SEALS, file.seals), "seal a memfd");
    }
}

}  // namespace pecos::job
