// SPDX-License-Identifier: MIT
#include "job/capture/job_files.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "job/trace/careful_open.hpp"
#include "support/text.hpp"

namespace pecos::job {
namespace {

SharedFile try_open_path(const std::string& path, const std::string& name) {
    const int opened = ::open(path.c_str(), O_PATH | O_CLOEXEC);
    return opened < 0 ? nullptr : std::make_shared<FileDescriptor>(opened, name);
}

}  // namespace

JobFiles::JobFiles(FileTracker& tracker) : inventory(tracker.inventory()), tracker_(tracker) {
    tracker.recorder().on_new_path = [this](const std::string& path) {
        if (is_scratch_path(path))
            add_scratch(path);
    };
}

/// Only once it is known to be a plain file: opening a device may have effects.
FileDescriptor JobFiles::open_to_read(const FileDescriptor& place) {
    struct statfs filesystem {};
    ::fstatfs(place.get(), &filesystem);
    if (!S_ISREG(place.status().st_mode) || filesystem.f_type == SYSFS_MAGIC)
        refuse("it has mapped the device {}", quote(place.name()));
    if (filesystem.f_type == HUGETLBFS_MAGIC)
        refuse("it uses hugetlbfs pages");
    Reached at{{}, {}, place.duplicate()};
    if (FileDescriptor reader = tracker_.recorder().open_to_read(at))
        return reader;
    try {
        return reopen_regardless(place, O_RDONLY);
    } catch (const Error&) {
        // Output that we may not read can still be synced and measured.
        if (FileDescriptor given = given_descriptor_of(place.name(), O_WRONLY))
            return given;
        throw;
    }
}

bool JobFiles::is_scratch_path(const std::string& path) {
    const std::string folder = folder_of(path);
    return folder == "/dev/shm" || name_of(folder).starts_with("hsperfdata_");
}

void JobFiles::find_mapped_scratch(std::span<const pid_t> threads) {
    const auto is_known = [&](const std::string& path) {
        struct stat named {};
        return ::lstat(path.c_str(), &named) != 0 || shared_scratch_.contains({named.st_ino, path});
    };
    if (std::ranges::all_of(scratch_, is_known))
        return;
    for (const pid_t thread : threads) {
        for (const MapsLine& line : maps_of(thread)) {
            if (line.shared && scratch_.contains(line.name))
                shared_scratch_.insert({line.inode, line.name});
        }
    }
}

FileRef JobFiles::use(FileKey& key, dev_t device, Inventory::Access access, bool is_shared_mapping,
                      const std::function<SharedFile(const std::string&, bool)>& open) {
    bool deleted = strip_deleted(key.path, key.inode);
    // sem_open() maps a file under one name, and then gives it another. So does O_TMPFILE.
    if (const std::string other = deleted ? inventory.written.name_of_inode(device, key.inode) : "";
        !other.empty()) {
        key.path = other;
        deleted = false;
    }
    // sem_open() fills a file before it maps it, and for a moment gives it two names.
    const bool is_semaphore = key.path.starts_with("/dev/shm/sem.") && scratch_.contains(key.path);
    if (struct stat named{};
        is_semaphore && !deleted && ::lstat(key.path.c_str(), &named) == 0 && named.st_nlink > 1)
        postpone("its semaphore {} has two names", quote(key.path));
    if (is_semaphore || (is_shared_mapping && scratch_.contains(key.path)))
        shared_scratch_.insert(key);

    if (!deleted && !shared_scratch_.contains(key))
        return {false, inventory.use(key, access, [&] {
                    const SharedFile place = open(key.path, false);
                    if (!place)
                        postpone("cannot find its file {}", quote(key.path));
                    return open_to_read(*place);
                })};

    const std::uint32_t index = in_memory.use(key, device, !deleted, [&]() -> SharedFile {
        if (SharedFile known = inventory.find(key.inode, device))
            return known;
        const SharedFile place = open(key.path, deleted);
        return place ? std::make_shared<FileDescriptor>(open_to_read(*place)) : nullptr;
    });
    if (inventory.was_mapped(key.inode))
        in_memory.distrust(index);
    if (const SharedFile file = in_memory.find(key);
        deleted && access >= Inventory::Access::appended &&
        (file ? file->status().st_nlink > tracker_.own_links_to(*file)
              : inventory.written.has_unknown_name(key.inode)))
        postpone("it writes to a file that was {}, and has another name now", quote(key.path));
    return {true, index};
}

FileRef JobFiles::use_link(const std::string& link, const std::string& target,
                           const struct stat& status, Inventory::Access access) {
    FileKey key{status.st_ino, target};
    return use(key, status.st_dev, access, false,
               [&](const std::string& path, bool) { return try_open_path(link, path); });
}

FileRef JobFiles::use_mapping(MemoryFiles::View view, Inventory::Access access) {
    const Tracee thread = view.thread;
    const MapsLine& mapping = view.line;
    if (mapping.name.starts_with(MemoryFile::segment_prefix)) {
        const std::uint32_t index = in_memory.use_segment(static_cast<int>(mapping.inode));
        in_memory.add_view(index, std::move(view));
        return {true, index};
    }
    FileKey key{mapping.inode, mapping.name};
    const FileRef file = use(
        key, mapping.device, access, mapping.shared, [&](const std::string& path, bool deleted) {
            // Only root may follow these links.
            SharedFile place = try_open_path(
                proc_path(thread.tid(), fmt::format("map_files/{:x}-{:x}", mapping.range.start,
                                                    mapping.range.end)),
                path);
            if (place || deleted)
                return place;
            return try_open_path(path, path);
        });
    if (file.in_memory)
        in_memory.add_view(file.index, std::move(view));
    else if (mapping.shared && (mapping.protection & PROT_WRITE) != 0)
        inventory.add_writable_mapping(key, span_from(mapping.offset, mapping.range.size()));
    return file;
}

bool JobFiles::find_name(std::string& path, const FileDescriptor& file) const {
    const struct stat status = file.status();
    if (!strip_deleted(path, status.st_ino))
        return true;
    if (S_ISDIR(status.st_mode) || status.st_nlink <= tracker_.own_links_to(file))
        return false;
    const std::string other = inventory.written.name_of_inode(status.st_dev, status.st_ino);
    if (other.empty())
        postpone("it has open what was {}, and has another name now", quote(path));
    path = other;
    return true;
}

void JobFiles::end_cut() {
    std::erase_if(scratch_,
                  [](const std::string& path) { return ::access(path.c_str(), F_OK) != 0; });
    std::erase_if(shared_scratch_,
                  [&](const FileKey& key) { return !scratch_.contains(key.path); });
}

}  // namespace pecos::job
