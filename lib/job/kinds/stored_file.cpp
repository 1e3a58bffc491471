// SPDX-License-Identifier: MIT
// Descriptors of regular files. JobFiles decides whether their bytes go into the image.
#include <linux/magic.h>
#include <sys/syscall.h>
#include <sys/vfs.h>

#include "job/kinds/kind.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

Inventory::Access access_through(const OpenFile& open) {
    using enum Inventory::Access;
    if ((open.flags & O_ACCMODE) == O_RDONLY)
        return read;
    if ((open.flags & O_ACCMODE) != O_WRONLY)
        return updated;
    return (open.flags & O_APPEND) != 0 ? appended : written;
}

/// Where the resumer's own output goes to the job's file, they share its offset, as they did in
/// the first run. Otherwise whatever the resumer wrote afterwards would overwrite the job's.
FileDescriptor take_own_output(const OpenFile& file, const FileDescriptor& place,
                               std::set<int>& taken) {
    constexpr int must_agree = O_ACCMODE | O_APPEND;
    const struct stat wanted = place.status();
    for (const int number : {STDOUT_FILENO, STDERR_FILENO}) {
        if (taken.contains(number) || !leads_to(number, wanted) ||
            (file.flags & O_ACCMODE) == O_RDONLY ||
            (::fcntl(number, F_GETFL) & must_agree) != (file.flags & must_agree))
            continue;
        taken.insert(number);
        if (compare_open_files(::getpid(), STDOUT_FILENO, ::getpid(), STDERR_FILENO) == 0)
            taken.insert(STDERR_FILENO);
        return duplicate_of(number, place.name());
    }
    return {};
}

/// Which argument is a descriptor that the call writes, other than at its offset, or moves back.
std::optional<int> descriptor_written_by(long call) {
    for (const long one : {SYS_pwrite64, SYS_pwritev, SYS_pwritev2, SYS_ftruncate, SYS_fallocate,
                           SYS_lseek, SYS_ioctl}) {
        if (call == one)
            return 0;
    }
    return call == SYS_splice || call == SYS_copy_file_range ? std::optional(2) : std::nullopt;
}

class StoredFileKind final : public StateKind {
    void before_call(PendingCall& pending) override {
        const auto argument = memory_ != nullptr && memory_->tracks_open_files()
                                  ? descriptor_written_by(pending.call.number)
                                  : std::nullopt;
        if (struct stat file{};
            argument &&
            ::stat(
                proc_path(pending.thread.tid(),
                          fmt::format("fd/{}", static_cast<int>(pending.call.args.at(*argument))))
                    .c_str(),
                &file) == 0)
            memory_->before_writing(file.st_ino);
    }

    void begin_cut(Census& census) override { memory_ = &census.files.in_memory; }

    bool describe_file(Census& census, const SeenFile& seen, OpenFile& open) override {
        const std::string& path = seen.target;
        if (!seen.is_open_as(S_IFREG) || !path.starts_with('/') || path.starts_with("/proc/") ||
            path.starts_with("/sys/"))
            return false;
        constexpr long message_queue_magic = 0x19800202;
        struct statfs filesystem {};
        if (!census.files.inventory.is_in_use({seen.status.st_ino, path}) &&
            ::fstatfs(seen.file.get(), &filesystem) == 0 &&
            (filesystem.f_type == message_queue_magic || filesystem.f_type == SECRETMEM_MAGIC))
            refuse("it has a message queue or secret memory, {}", quote(path));
        const FileRef file =
            census.files.use_link(seen.link(), path, seen.status, access_through(open));
        open.kind = file.in_memory ? OpenFile::Kind::memory_file : OpenFile::Kind::file;
        open.index = file.index;
        open.value = seen.info.number("pos");
        if (file.in_memory && (open.flags & O_ACCMODE) != O_RDONLY)
            memory_->add_offset(file.index, open.value);
        return true;
    }

    /// A seek on standard input is not heard.
    void finish_cut(Census& census) override {
        for (const ProcessState& process : census.job.processes) {
            if (process.descriptors.empty() || process.descriptors[0].number != STDIN_FILENO)
                continue;
            const OpenFile& input = census.job.open_files[process.descriptors[0].open_file];
            if (input.kind == OpenFile::Kind::memory_file && (input.flags & O_ACCMODE) != O_RDONLY)
                memory_->distrust(input.index);
        }
    }

    void make_files(Resume& resume) override {
        const OpenedFiles& files = resume.files;
        std::set<int> own_outputs;
        resume.make_each(OpenFile::Kind::file, [&](const OpenFile& file) {
            FileDescriptor own = take_own_output(file, files.place_of(file.index), own_outputs);
            if (!own)
                return at_offset_of(file,
                                    files.open_again({false, file.index}, flags_to_open(file)));
            shared_offsets_.emplace_back(own.duplicate(), file.value);
            return own;
        });
        std::set<std::uint32_t> given_out;
        resume.make_each(OpenFile::Kind::memory_file, [&](const OpenFile& file) {
            // Unlike any other, a memfd's first open file does not keep it from being run.
            if (resume.job.memory_files[file.index].is_memfd() &&
                (file.flags & O_ACCMODE) == O_RDWR && given_out.insert(file.index).second)
                return at_offset_of(file, files.memory_files()[file.index].duplicate());
            return at_offset_of(file, files.open_again({true, file.index}, flags_to_open(file)));
        });
    }

    void take_over(Resume&) override {
        for (const auto& [file, offset] : std::exchange(shared_offsets_, {}))
            checked(::lseek(file.get(), offset, SEEK_SET), "seek in the job's output");
    }

    MemoryFiles* memory_ = nullptr;
    std::vector<std::pair<FileDescriptor, off_t>> shared_offsets_;
};

}  // namespace

KindPointer make_stored_file_kind(Surroundings& /*surroundings*/) {
    return std::make_unique<StoredFileKind>();
}

}  // namespace pecos::job
