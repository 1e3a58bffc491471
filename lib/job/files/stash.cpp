// SPDX-License-Identifier: MIT
#include "job/files/stash.hpp"

#include <sys/statvfs.h>
#include <filesystem>

#include "job/files/durability.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

constexpr std::string_view passing_prefix = ".pecos-";
/// Copying a file up to this size is better than a folder of ours among the job's files.
constexpr std::uint64_t largest_copied = 16 * MiB;

std::optional<std::uint64_t> mount_of(const std::string& path) {
    struct statx status {};
    if (::statx(AT_FDCWD, path.c_str(), AT_SYMLINK_NOFOLLOW, STATX_MNT_ID, &status) != 0)
        return std::nullopt;
    // The subvolumes of btrfs share a mount, and no link leads from one to another.
    return status.stx_mnt_id << 32 ^ std::uint64_t{status.stx_dev_major} << 20 ^
           status.stx_dev_minor;
}

std::string list_of_stashes(const std::string& log_folder) {
    return log_folder + "/stashes";
}

}  // namespace

std::string passing_name(std::uint64_t hash) {
    return fmt::format("{}{:016x}", passing_prefix, hash);
}

bool is_passing_name(std::string_view name) {
    return name.starts_with(passing_prefix) && name.size() == passing_prefix.size() + 16;
}

std::string Stash::hidden_folder_for(const std::string& path, const Look& file, bool may_copy) {
    const auto mount = mount_of(folder_of(path));
    std::string highest;
    for (std::string folder = folder_of(path); mount_of(folder) == mount;
         folder = folder_of(folder)) {
        if (::faccessat(AT_FDCWD, folder.c_str(), W_OK | X_OK, AT_EACCESS) == 0)
            highest = folder;
        if (folder == "/")
            break;
    }
    std::error_code unknown;
    const std::string start = std::filesystem::current_path(unknown);
    const bool is_in_sight =
        highest == folder_of(path) || path_in(highest, "").starts_with(path_in(start, ""));
    if (highest.empty() ||
        (may_copy && is_in_sight && (file.is_folder() || file.status.st_nlink == 1) &&
         file.size() <= largest_copied))
        return {};
    return path_in(highest, passing_name(log_.state().token));
}

void Stash::make(const std::string& folder) {
    if (made_.contains(folder))
        return;
    if (!listed_.contains(folder)) {
        const auto list =
            FileDescriptor::open(list_of_stashes(log_.folder()), O_WRONLY | O_CREAT | O_APPEND);
        list.write_all('\0' + folder + '\0');
        sync_file(list);
        sync_folder(log_.folder());
        listed_.insert(folder);
    }
    make_private_folder(folder);
    const auto made = look_at(AT_FDCWD, folder);
    if (!made || !made->is_folder() || made->status.st_uid != ::geteuid())
        fail(ErrorKind::denied, "{} is someone else's", folder);
    made_.insert(folder);
}

std::string Stash::place_for(const std::string& path, const Look& file, bool may_copy) {
    const std::string folder = mount_of(log_.folder()) == mount_of(folder_of(path))
                                   ? path_in(log_.folder(), beside_log)
                                   : hidden_folder_for(path, file, may_copy);
    if (folder.empty())
        return {};
    make(folder);
    return fmt::format("{}/{:x}-{:x}", folder, file.id.inode, file.id.stamp);
}

bool Stash::take_folder(const std::string& path, const Look& folder) {
    const auto is_empty = [](const std::string& where) {
        std::error_code unknown;
        return std::filesystem::is_empty(where, unknown) && !unknown;
    };
    const std::string place = is_empty(path) ? place_for(path, folder, true) : "";
    if (place.empty() || ::rename(path.c_str(), place.c_str()) != 0)
        return false;
    // Someone has just put something in it.
    if (!is_empty(place) &&
        ::renameat2(AT_FDCWD, place.c_str(), AT_FDCWD, path.c_str(), RENAME_NOREPLACE) == 0)
        return false;
    kept_[folder.id] = {place, folder.status.st_dev, log_.state().segment, 0};
    return true;
}

bool Stash::keep(const std::string& path, const Look& file, bool must_sync, bool may_copy) {
    if (const auto known = kept_.find(file.id); known != kept_.end()) {
        known->second.segment = log_.state().segment;
        return true;
    }
    const std::string link = place_for(path, file, may_copy);
    if (link.empty() || (::link(path.c_str(), link.c_str()) != 0 && errno != EEXIST))
        return false;
    const std::uint64_t bytes = file.status.st_nlink == 1 ? file.status.st_blocks * 512 : 0;
    kept_[file.id] = {link, file.status.st_dev, log_.state().segment, bytes};
    bytes_ += bytes;
    if (struct statvfs space{}; bytes_ >= MiB && ::statvfs(link.c_str(), &space) == 0)
        is_crowding_ |= space.f_blocks != 0 && bytes_ > space.f_bavail * space.f_frsize / 2;
    if (must_sync)
        sync_folder(folder_of(link));
    return true;
}

void Stash::drop(const FileId& file) {
    if (const auto dropped = kept_.extract(file)) {
        std::remove(dropped.mapped().link.c_str());
        bytes_ -= dropped.mapped().bytes;
    }
}

void Stash::release_before(std::uint64_t segment) {
    for (auto next = kept_.begin(); next != kept_.end();) {
        const auto [file, kept] = *next++;
        if (kept.segment < segment)
            drop(file);
    }
    std::erase_if(made_, [](const std::string& folder) {
        return is_passing_name(name_of(folder)) && ::rmdir(folder.c_str()) == 0;
    });
}

std::vector<FileDescriptor> Stash::folders_of(const std::string& log_folder) {
    std::set<std::string> paths{path_in(log_folder, beside_log)};
    const std::string list = try_read_whole(list_of_stashes(log_folder)).value_or("");
    for (std::size_t at = 0, end = 0; (end = list.find('\0', at)) != list.npos; at = end + 1) {
        if (const std::string path = list.substr(at, end - at); is_passing_name(name_of(path)))
            paths.insert(path);
    }
    std::vector<FileDescriptor> folders;
    for (const std::string& path : paths) {
        FileDescriptor folder = open_place(AT_FDCWD, path, O_NOFOLLOW | O_DIRECTORY);
        if (folder && folder.status().st_uid == ::geteuid())
            folders.push_back(std::move(folder));
    }
    return folders;
}

void Stash::remove_all_of(const std::string& log_folder) {
    for (const FileDescriptor& folder : folders_of(log_folder)) {
        for (const std::string& name : names_in(folder))
            std::remove(path_in(folder.own_path(), name).c_str());
        ::rmdir(folder.name().c_str());
    }
    ::unlink(list_of_stashes(log_folder).c_str());
}

}  // namespace pecos::job
