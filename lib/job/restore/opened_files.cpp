// SPDX-License-Identifier: MIT
#include "job/restore/opened_files.hpp"

#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {

int flags_to_open(const OpenFile& file) {
    if ((file.flags & O_PATH) != 0)
        return O_PATH;
    return file.flags & (O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DIRECT | O_NOATIME);
}

FileDescriptor at_offset_of(const OpenFile& file, FileDescriptor opened) {
    if (file.value != 0 && ::lseek(opened.get(), static_cast<off_t>(file.value), SEEK_SET) < 0)
        fail_errno("cannot seek in {}", opened.name());
    return opened;
}

OpenedFiles::OpenedFiles(const JobState& job, FileDescriptor root, const Image& image, Aside& aside)
    : job_(job), root_(std::move(root)), open_(job.open_files.size()) {
    for (const ProcessState& process : job.processes) {
        if (!process.descriptors.empty())
            lowest_ = std::max(lowest_, process.descriptors.back().number + 1);
    }
    for (const MemoryFile& file : job.memory_files)
        memory_files_.push_back(file.is_segment()
                                    ? FileDescriptor()
                                    : restore_memory_file(file, root_.get(), image, aside));
}

void OpenedFiles::finish() {
    for (std::size_t i = 0; i < open_.size(); ++i) {
        const int now = ::fcntl(open_[i].get(), F_GETFL);
        ::fcntl(open_[i].get(), F_SETFL,
                now | (job_.open_files[i].flags & (O_NONBLOCK | O_APPEND)));
    }
    for (const ProcessState& process : job_.processes) {
        if (!process.exit_status)
            open_for_mapping(process.program, false);
        for (const MappingState& mapping : process.mappings) {
            if (mapping.file && !is_segment(*mapping.file))
                open_for_mapping(*mapping.file, (mapping.marks & MappingState::shared) != 0);
        }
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
    if (opened)
        return;
    // Unlike any other, a memfd's first open file does not keep it from being run.
    if (writing && file.in_memory && job_.memory_files[file.index].is_memfd())
        opened = lift(memory_files_[file.index]);
    else
        opened = lift(open_again(file, writing ? O_RDWR : O_RDONLY));
}

int OpenedFiles::to_map(const FileRef& file, bool shared) const {
    return mapped_.at({file.in_memory, file.index, maps_for_writing(file, shared)}).get();
}

void OpenedFiles::seal_memory_files() const {
    for (std::size_t i = 0; i < memory_files_.size(); ++i) {
        const MemoryFile& file = job_.memory_files[i];
        if (file.seals != 0 && file.is_memfd())
            checked(::fcntl(memory_files_[i].get(), F_ADD_SEALS, file.seals), "seal a memfd");
    }
}

}  // namespace pecos::job
