// SPDX-License-Identifier: MIT
#include "job/files/durability.hpp"

#include <linux/magic.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <filesystem>

namespace pecos::job {
namespace {

/// With more, syncing their filesystems is quicker.
constexpr std::size_t most_synced_singly = 64;

void require_synced(int result, const FileDescriptor& file) {
    if (result != 0 && errno != EINVAL && errno != EROFS)
        fail_errno("cannot sync {}", file.name());
}

FileDescriptor open_to_sync(const std::string& path) {
    const int opened = ::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    return opened < 0 ? FileDescriptor() : FileDescriptor(opened, path);
}

NameOrder examine_name_order(const FileDescriptor& folder, dev_t device) {
    struct statfs filesystem {};
    ::fstatfs(folder.get(), &filesystem);
    if (filesystem.f_type != EXT4_SUPER_MAGIC)
        return filesystem.f_type == XFS_SUPER_MAGIC ? NameOrder::kept : NameOrder::unknown;
    std::error_code unknown;
    const std::filesystem::path disk = std::filesystem::read_symlink(
        fmt::format("/sys/dev/block/{}:{}", major(device), minor(device)), unknown);
    const std::optional<std::string> journal =
        try_read_whole("/sys/fs/ext4" / disk.filename() / "journal_task");
    return !journal                         ? NameOrder::unknown
           : journal->starts_with("<none>") ? NameOrder::none
                                            : NameOrder::kept;
}

}  // namespace

NameOrder name_order_of(const FileDescriptor& folder) {
    thread_local std::map<dev_t, NameOrder> known;
    const dev_t device = folder.status().st_dev;
    const auto found = known.find(device);
    return found != known.end() ? found->second
                                : known[device] = examine_name_order(folder, device);
}

void sync_file(const FileDescriptor& file) {
    require_synced(::fsync(file.get()), file);
}

void sync_data(const FileDescriptor& file) {
    require_synced(::fdatasync(file.get()), file);
}

void sync_folder(const std::string& path) {
    if (const FileDescriptor folder = open_to_sync(path))
        sync_file(folder);
    else
        ::sync();
}

void make_private_folder(const std::string& path) {
    // Another job may remove an empty parent at any time.
    for (int tries = 0; ::mkdir(path.c_str(), 0700) != 0 && errno != EEXIST; ++tries) {
        if (errno != ENOENT || tries == 10)
            fail_errno("cannot make {}", path);
        make_private_folder(folder_of(path));
    }
    sync_folder(folder_of(path));
}

void SyncList::add(const SharedFile& open_file) {
    const struct stat status = open_file->status();
    if (files_.size() < most_synced_singly)
        files_.try_emplace({status.st_dev, status.st_ino}, open_file);
    else if (!filesystems_.contains(status.st_dev))
        filesystems_.emplace(status.st_dev, open_file->duplicate());
}

void SyncList::add_place(const FileDescriptor& place) {
    const struct stat status = place.status();
    if (filesystems_.contains(status.st_dev) || files_.contains({status.st_dev, status.st_ino}) ||
        keeping_of(place.get(), status.st_dev) <= Keeping::in_memory)
        return;
    FileDescriptor file;
    if (S_ISREG(status.st_mode) || S_ISDIR(status.st_mode))
        file = open_to_sync(place.own_path());
    if (file)
        add(std::make_shared<FileDescriptor>(std::move(file)));
    else
        add_filesystem(folder_of(read_link(place.own_path())));
}

void SyncList::add_filesystem(std::string path) {
    std::optional<dev_t> device;
    for (;; path = folder_of(path)) {
        struct stat status {};
        if (::lstat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode)) {
            if (status.st_dev != device.value_or(status.st_dev))
                break;
            device = status.st_dev;
            if (filesystems_.contains(status.st_dev))
                return;
            if (FileDescriptor folder = open_to_sync(path)) {
                filesystems_.emplace(status.st_dev, std::move(folder));
                return;
            }
        }
        if (path.size() <= 1)
            break;
    }
    everything_ = true;
}

void SyncList::take_all_of(SyncList& other) {
    files_.merge(other.files_);
    filesystems_.merge(other.filesystems_);
    everything_ |= other.everything_;
    other = {};
}

void SyncList::sync() {
    if (everything_)
        ::sync();
    for (const auto& [device, file] : filesystems_)
        require_synced(::syncfs(file.get()), file);
    for (const auto& [key, file] : files_) {
        if (!filesystems_.contains(key.first))
            sync_file(*file);
    }
    *this = {};
}

}  // namespace pecos::job
