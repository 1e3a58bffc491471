// SPDX-License-Identifier: MIT
#include "job/files/identity.hpp"

#include <dirent.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/vfs.h>
#include <xxhash.h>
#include <climits>

namespace pecos::job {
namespace {

struct Filesystem {
    Keeping keeping = Keeping::elsewhere;
    /// What tells it from others in every boot.
    std::uint64_t seed = 0;
    /// Its handles are the same in every boot, and count the uses of an inode.
    bool has_lasting_handles = false;
    /// A write from a lower layer makes a new file, born then.
    bool is_overlay = false;
};

Filesystem examine_filesystem(int file) {
    struct statfs facts {};
    checked(::fstatfs(file, &facts), "examine a filesystem");
    const auto type = static_cast<std::uint64_t>(facts.f_type);
    const auto from_uuid = from_bytes<std::uint64_t>(bytes_of(facts.f_fsid));
    constexpr std::uint64_t message_queues = 0x19800202, anonymous_inodes = 0x09041934,
                            process_handles = 0x50494446;
    switch (type) {
        case TMPFS_MAGIC:
            return {Keeping::in_memory, from_uuid, true};
        case EXT4_SUPER_MAGIC:
        case BTRFS_SUPER_MAGIC:
            return {Keeping::on_disk, from_uuid, true};
        // Their ids come from device numbers.
        case XFS_SUPER_MAGIC:
            return {Keeping::on_disk, type, true};
        case NFS_SUPER_MAGIC:
            return {Keeping::elsewhere, type, true};
        case OVERLAYFS_SUPER_MAGIC:
            return {Keeping::on_disk, type, false, true};
        case PROC_SUPER_MAGIC:
        case SYSFS_MAGIC:
        case CGROUP_SUPER_MAGIC:
        case CGROUP2_SUPER_MAGIC:
        case DEBUGFS_MAGIC:
        case TRACEFS_MAGIC:
        case SECURITYFS_MAGIC:
        case DEVPTS_SUPER_MAGIC:
        case HUGETLBFS_MAGIC:
        case BPF_FS_MAGIC:
        case PIPEFS_MAGIC:
        case SOCKFS_MAGIC:
        case NSFS_MAGIC:
        case SECRETMEM_MAGIC:
        case message_queues:
        case anonymous_inodes:
        case process_handles:
            return {Keeping::none, type};
        default:
            return {Keeping::elsewhere, type};
    }
}

/// Remembered, since asking may cost a trip to a server.
const Filesystem& filesystem_of(int folder, const std::string& name, dev_t device) {
    thread_local std::map<dev_t, Filesystem> known;
    if (const auto found = known.find(device); found != known.end())
        return found->second;
    const FileDescriptor file = name.empty() ? FileDescriptor() : open_place(folder, name);
    return known[device] = examine_filesystem(name.empty() ? folder : file.get());
}

class Handle {
public:
    Handle(int folder, const std::string& name) {
        handle().handle_bytes = MAX_HANDLE_SZ;
        is_found_ =
            ::name_to_handle_at(folder, name.c_str(), &handle(), &mount_, AT_EMPTY_PATH) == 0;
    }

    std::optional<std::uint64_t> stamp(std::uint64_t seed) {
        if (!is_found_)
            return std::nullopt;
        seeds[mount_] = seed;
        return XXH3_64bits_withSeed(handle().f_handle, handle().handle_bytes, seed);
    }
    /// With the seed that its mount last had.
    std::optional<std::uint64_t> stamp() {
        const auto seed = seeds.find(mount_);
        return seed == seeds.end() ? std::nullopt : stamp(seed->second);
    }

private:
    file_handle& handle() { return *reinterpret_cast<file_handle*>(room_.data()); }

    static inline thread_local std::map<int, std::uint64_t> seeds;

    alignas(file_handle) std::array<char, sizeof(file_handle) + MAX_HANDLE_SZ> room_;
    int mount_ = 0;
    bool is_found_ = false;
};

}  // namespace

std::optional<std::uint64_t> quick_stamp_of(const FileDescriptor& file) {
    return Handle(file.get(), "").stamp();
}

std::int64_t Look::modified_ns() const {
    return facts_of(status).modified_ns;
}

std::optional<std::int64_t> birth_ns_of(int folder, const std::string& name) {
    struct statx status {};
    if (::statx(folder, name.c_str(), AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW, STATX_BTIME, &status) !=
            0 ||
        (status.stx_mask & STATX_BTIME) == 0)
        return std::nullopt;
    return to_duration(timespec{status.stx_btime.tv_sec, status.stx_btime.tv_nsec}).count();
}

std::optional<Look> try_look_at(int folder, const std::string& name) {
    Look look{};
    if (::fstatat(folder, name.c_str(), &look.status, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW) != 0)
        return std::nullopt;
    const Filesystem& filesystem = filesystem_of(folder, name, look.status.st_dev);
    look.id = {look.status.st_ino, filesystem.seed};
    if (const auto stamp = filesystem.has_lasting_handles
                               ? Handle(folder, name).stamp(filesystem.seed)
                               : std::nullopt)
        look.id.stamp = *stamp;
    else if (!filesystem.is_overlay && filesystem.keeping != Keeping::none)
        look.id.stamp ^= birth_ns_of(folder, name).value_or(0);
    return look;
}

std::optional<Look> look_at(int folder, const std::string& name) {
    const std::optional<Look> look = try_look_at(folder, name);
    if (!look && errno != ENOENT && errno != ENOTDIR)
        fail_errno("cannot examine {}", name);
    return look;
}

Look look_at(const FileDescriptor& file) {
    if (const auto look = look_at(file.get(), ""))
        return *look;
    fail(ErrorKind::not_found, "{} has gone", file.name());
}

FileFacts facts_of(const struct stat& status) {
    // Times that the job has set may lie centuries away.
    const auto count = [](const timespec& time) {
        constexpr std::int64_t second = 1'000'000'000;
        return std::clamp(time.tv_sec, INT64_MIN / second + 1, INT64_MAX / second - 1) * second +
               time.tv_nsec;
    };
    return {status.st_ino, status.st_uid, static_cast<std::uint64_t>(status.st_size),
            count(status.st_mtim), count(status.st_ctim)};
}

bool looks_same(const FileFacts& facts, const struct stat& status) {
    const FileFacts now = facts_of(status);
    return now.inode == facts.inode && now.size == facts.size &&
           now.modified_ns == facts.modified_ns && now.changed_ns == facts.changed_ns;
}

bool is_too_fresh_to_trust(const struct stat& status) {
    using namespace std::chrono_literals;
    const Nanoseconds age = read_clock(CLOCK_REALTIME) - to_duration(status.st_ctim);
    return std::chrono::abs(age) <
           (status.st_ctim.tv_nsec == 0 ? 2s : Nanoseconds(file_clock_tick_ns));
}

Keeping keeping_of(int file, dev_t device) {
    return filesystem_of(file, "", device).keeping;
}

std::optional<dev_t> device_in_maps(const std::string& path) {
    const int file = ::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0)
        return std::nullopt;
    void* page = ::mmap(nullptr, page_size, PROT_NONE, MAP_PRIVATE, file, 0);
    ::close(file);
    if (page == MAP_FAILED)
        return std::nullopt;
    std::optional<dev_t> device;
    for (const MapsLine& mapping : maps_of(::getpid())) {
        if (mapping.range.start == reinterpret_cast<std::uintptr_t>(page))
            device = mapping.device;
    }
    ::munmap(page, page_size);
    return device;
}

FileDescriptor open_place(int folder, const std::string& path, int flags) {
    const int opened = ::openat(folder, path.c_str(), O_PATH | O_CLOEXEC | flags);
    // These are our trouble, and say nothing of the path.
    if (opened < 0 && errno != EMFILE && errno != ENFILE && errno != ENOMEM)
        return {};
    return {opened, path};
}

std::string path_of(const FileDescriptor& file) {
    std::string path = read_link(file.own_path());
    const bool is_marked = path.ends_with(" (deleted)");
    return !path.starts_with('/') || (is_marked && strip_deleted(path, file.status().st_ino))
               ? ""
               : path;
}

std::string link_target_of(const FileDescriptor& link) {
    std::array<char, PATH_MAX> target;
    const ssize_t size = ::readlinkat(link.get(), "", target.data(), target.size());
    return {target.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0))};
}

std::vector<std::string> names_in(const FileDescriptor& folder) {
    const std::unique_ptr<DIR, int (*)(DIR*)> listing(::opendir(folder.own_path().c_str()),
                                                      ::closedir);
    if (!listing)
        fail_errno("cannot list {}", folder.name());
    std::vector<std::string> names;
    errno = 0;
    while (const dirent* entry = ::readdir(listing.get())) {
        if (const std::string_view name = entry->d_name; name != "." && name != "..")
            names.emplace_back(name);
    }
    if (errno != 0)
        fail_errno("cannot list {}", folder.name());
    return names;
}

std::string folder_of(const std::string& path) {
    return path.substr(0, std::max<std::size_t>(path.rfind('/'), 1));
}

std::string name_of(const std::string& path) {
    return path.substr(path.rfind('/') + 1);
}

std::string path_in(const std::string& folder, const std::string& name) {
    return folder + (folder.ends_with('/') ? "" : "/") + name;
}

}  // namespace pecos::job
