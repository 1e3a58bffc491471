// SPDX-License-Identifier: MIT
#include "job/files/half_read.hpp"

#include <dirent.h>
#include <linux/magic.h>
#include <sys/vfs.h>

namespace pecos::job {
namespace {

bool has_more_in_a_shifting_order(const FileDescriptor& place, std::uint64_t position) {
    // ext4 goes by the hashes of the names.
    struct statfs filesystem {};
    if (::fstatfs(place.get(), &filesystem) != 0 || filesystem.f_type == EXT4_SUPER_MAGIC)
        return false;
    const int opened = ::openat(place.get(), ".", O_RDONLY | O_CLOEXEC);
    if (opened < 0)
        return true;
    const FileDescriptor folder(opened, place.name());
    dirent64 entry{};
    return ::lseek(folder.get(), static_cast<off_t>(position), SEEK_SET) < 0 ||
           ::getdents64(folder.get(), &entry, sizeof entry) != 0;
}

}  // namespace

void HalfReadFolders::note_cut(const JobState& job, const std::map<int, pid_t>& machine_ids,
                               std::uint64_t segment) {
    for (const ProcessState& process : job.processes) {
        for (const DescriptorState& descriptor : process.descriptors) {
            const OpenFile& file = job.open_files[descriptor.open_file];
            if (file.kind != OpenFile::Kind::by_path || file.value == 0)
                continue;
            const FileDescriptor place = open_place(AT_FDCWD, file.path, O_DIRECTORY);
            if (place && has_more_in_a_shifting_order(place, file.value))
                readers_.push_back({segment, look_at(place).id,
                                    proc_path(machine_ids.at(process.id),
                                              fmt::format("fdinfo/{}", descriptor.number)),
                                    file.value});
        }
    }
}

void HalfReadFolders::release_before(std::uint64_t segment) {
    std::erase_if(readers_, [&](const Reader& reader) { return reader.segment < segment; });
}

void HalfReadFolders::before_taking_from(const FileDescriptor& folder) const {
    if (readers_.empty())
        return;
    const FileId id = look_at(folder).id;
    for (const Reader& reader : readers_) {
        if (reader.folder == id &&
            KeyedText(try_read_whole(reader.info).value_or("")).number("pos") != reader.position)
            throw CutFirst();
    }
}

}  // namespace pecos::job
