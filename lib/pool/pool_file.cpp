// SPDX-License-Identifier: MIT
#include "pool/pool_file.hpp"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>
#include <algorithm>
#include <filesystem>

#include "media/file_medium.hpp"
#include "media/mapped_medium.hpp"
#include "media/ring_medium.hpp"
#include "pool/pool_locks.hpp"
#include "support/fail.hpp"
#include "support/units.hpp"

namespace pecos::pool {
namespace {

constexpr std::uint64_t standard_chunk = std::uint64_t{1} << PECOS_CHUNK_SHIFT;

/// By path and before opening: opening a FIFO or a strange device may block or have effects.
void refuse_unsuitable(const std::string& path) {
    struct stat status {};
    if (::stat(path.c_str(), &status) != 0)
        fail_errno("cannot open pool {}", path);
    if (S_ISBLK(status.st_mode))
        fail(ErrorKind::invalid,
             "{} is a block device; use a file on it, or for persistent memory a namespace made "
             "with: ndctl create-namespace --mode=devdax",
             path);
    std::error_code absent;
    const auto subsystem = std::filesystem::read_symlink(
        fmt::format("/sys/dev/char/{}:{}/subsystem", major(status.st_rdev), minor(status.st_rdev)),
        absent);
    if (!S_ISREG(status.st_mode) && !(S_ISCHR(status.st_mode) && subsystem.filename() == "dax"))
        fail(ErrorKind::invalid,
             "{} is not a pecos pool: it is neither a regular file nor a device-DAX device", path);
}

/// Device DAX has no read(2), so libblkid is shown a copy of both ends, where signatures lie.
std::optional<std::string> signature_on(media::Medium& medium) {
    const FileDescriptor copy(::memfd_create("probe", MFD_CLOEXEC), "a memory file");
    std::vector<std::byte> end(std::min(medium.size(), 8 * MiB));
    for (const std::uint64_t offset : {std::uint64_t{0}, medium.size() - end.size()}) {
        medium.load(offset, end);
        copy.write_at(offset, end);
    }

    const std::unique_ptr<blkid_struct_probe, void (*)(blkid_probe)> probe(blkid_new_probe(),
                                                                           blkid_free_probe);
    if (!probe || blkid_probe_set_device(probe.get(), copy.get(), 0, 0) != 0 ||
        blkid_probe_enable_partitions(probe.get(), 1) != 0)
        fail(ErrorKind::failed, "cannot look for a filesystem on {}", medium.name());
    const int result = blkid_do_safeprobe(probe.get());
    if (result == 1)
        return std::nullopt;
    const char* type = nullptr;
    if (blkid_probe_lookup_value(probe.get(), "TYPE", &type, nullptr) == 0)
        return fmt::format("a filesystem or volume ({})", type);
    if (blkid_probe_lookup_value(probe.get(), "PTTYPE", &type, nullptr) == 0)
        return fmt::format("a partition table ({})", type);
    return "what may be a filesystem";
}

bool holds_data(const FileDescriptor& file) {
    const std::uint64_t size = file.status().st_size;
    std::vector<std::byte> block;
    for (off_t at = 0; (at = ::lseek(file.get(), at, SEEK_DATA)) >= 0; at += block.size()) {
        block.resize(std::min(MiB, size - at));
        file.read_at(at, block);
        if (std::any_of(block.begin(), block.end(), [](std::byte b) { return b != std::byte{}; }))
            return true;
    }
    return errno != ENXIO;
}

void refuse_to_overwrite(const FileDescriptor& file) {
    const auto medium = medium_for(file.duplicate());
    if (medium->size() == 0)
        return;
    pecos_medium host(*medium);
    auto content = Superblock::is_present(host) ? "a pool" : signature_on(*medium);
    if (!content && S_ISREG(file.status().st_mode) && holds_data(file))
        content = "data";
    if (content)
        fail(ErrorKind::exists, "{} already holds {}; to destroy it, add --force", file.name(),
             *content);
}

void format_file(const FileDescriptor& file, const CreateOptions& options) {
    const std::uint64_t asked = options.size.value_or(file.status().st_size);
    if (!options.size && asked == 0)
        fail(ErrorKind::invalid, "a pool in a new file needs a size, such as --size 1G");
    if (asked > UINT32_MAX * standard_chunk || (options.max_size != 0 && options.max_size < asked))
        fail(ErrorKind::invalid, "a pool of {} would be larger than its limit", format_size(asked));
    const std::uint64_t rounded = (asked + standard_chunk - 1) / standard_chunk * standard_chunk;
    if (rounded < Pool::fewest_chunks * standard_chunk)
        fail(ErrorKind::invalid, "a pool needs at least {}, not {}",
             format_size(Pool::fewest_chunks * standard_chunk), format_size(asked));
    media::allocate_file(file, rounded);
    Pool::format(*medium_for(file.duplicate()), {.max_size = options.max_size});
}

/// The file gets its name only when it is a whole pool. False if the filesystem cannot do that.
bool create_unnamed(const std::filesystem::path& folder, const std::string& path,
                    const CreateOptions& options) {
    const int fd = ::open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (fd < 0 && errno == EOPNOTSUPP)
        return false;
    const FileDescriptor file(fd, path);
    format_file(file, options);
    if (::linkat(AT_FDCWD, file.own_path().c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) !=
            0 ||
        ::fsync(file.get()) != 0)
        fail_errno("cannot create {}", path);
    return true;
}

/// The same by way of another name, so that nobody ever finds an empty file at `path`.
void create_aside(const std::string& path, const CreateOptions& options) {
    std::string aside = path + ".partial-XXXXXX";
    const FileDescriptor file(::mkostemp(aside.data(), O_CLOEXEC), path);
    try {
        format_file(file, options);
        if (::renameat2(AT_FDCWD, aside.c_str(), AT_FDCWD, path.c_str(), RENAME_NOREPLACE) == 0)
            return;
        if (errno != EINVAL || ::link(aside.c_str(), path.c_str()) != 0)
            fail_errno("cannot create {}", path);
    } catch (const Error&) {
        ::unlink(aside.c_str());
        throw;
    }
    ::unlink(aside.c_str());
}

void create_new_file(const std::string& path, const CreateOptions& options) {
    const auto folder =
        std::filesystem::weakly_canonical(std::filesystem::absolute(path)).parent_path();
    // A mistyped device name must not become a file in RAM.
    if (folder == "/dev")
        fail(ErrorKind::not_found, "there is no device {}", path);
    const StandardNumbersHeld held;
    if (!create_unnamed(folder, path, options))
        create_aside(path, options);
    sync_folder(folder);
}

void format_device(const FileDescriptor& file, std::optional<std::uint64_t> size) {
    const auto medium = medium_for(file.duplicate());
    if (size && *size != medium->size())
        fail(ErrorKind::invalid,
             "a pool takes up its whole device, and {} has {}; leave out --size", file.name(),
             format_size(medium->size()));
    Pool::format(*medium);
}

}  // namespace

FileDescriptor open_unlocked(const std::string& path, Access access) {
    refuse_unsuitable(path);
    return FileDescriptor::open(path, access == Access::read_only ? O_RDONLY : O_RDWR);
}

FileDescriptor open_locked(const std::string& path, Access access) {
    FileDescriptor file = open_unlocked(path, access);
    lock_pool(file, access == Access::read_only ? PoolUser::reader : PoolUser::sole_writer);
    return file;
}

bool is_same_pool(const std::string& path, const std::string& other_path) {
    struct stat one {};
    struct stat other {};
    if (::stat(path.c_str(), &one) != 0 || ::stat(other_path.c_str(), &other) != 0)
        return false;
    if (S_ISCHR(one.st_mode) && S_ISCHR(other.st_mode))
        return one.st_rdev == other.st_rdev;
    return one.st_dev == other.st_dev && one.st_ino == other.st_ino;
}

void sync_folder(const std::string& folder) {
    if (::fsync(FileDescriptor::open(folder, O_RDONLY | O_DIRECTORY).get()) != 0)
        fail_errno("cannot sync {}", folder);
}

bool is_file_on_disk(const std::string& path) {
    std::error_code unknown;
    return std::filesystem::is_regular_file(path, unknown) &&
           media::durability_of_file(FileDescriptor::open(path, O_PATH)) == media::Durability::disk;
}

std::unique_ptr<media::Medium> medium_for(FileDescriptor file) {
    if (S_ISCHR(file.status().st_mode))
        return std::make_unique<media::MappedMedium>(std::move(file));
    return std::make_unique<media::FileMedium>(std::move(file));
}

std::unique_ptr<media::Medium> fastest_medium_for(const FileDescriptor& file) {
    const struct stat status = file.status();
    if (S_ISCHR(status.st_mode))
        return medium_for(file.duplicate());

    // Before anything is allocated or mapped, know that it is a pool and is all there.
    media::FileMedium plain(file.duplicate());
    pecos_medium host(plain);
    std::vector<std::string> notes;
    const Superblock superblock(host, notes);
    if (plain.size() % PECOS_PAGE_SIZE != 0)
        return media::RingMedium::open(file.duplicate());

    // A copy may have holes, and filling one on a full disk would fail in mid-epoch or raise
    // SIGBUS.
    if (status.st_blocks * 512 < status.st_size)
        Pool(plain, Access::read_only).allocate_used_chunks();
    auto mapped = std::make_unique<media::MappedMedium>(file.duplicate(), true);
    if (mapped->durability() != media::Durability::disk)
        return mapped;
    return media::RingMedium::open(file.duplicate());
}

void create_pool(const std::string& path, const CreateOptions& options) {
    if (path.empty())
        fail(ErrorKind::invalid, "a pool needs a path");
    if (struct stat status{}; ::lstat(path.c_str(), &status) != 0) {
        if (errno != ENOENT)
            fail_errno("cannot create {}", path);
        return create_new_file(path, options);
    }
    const FileDescriptor file = open_locked(path, Access::read_write);
    if (!options.force)
        refuse_to_overwrite(file);
    if (S_ISCHR(file.status().st_mode))
        format_device(file, options.size);
    else
        format_file(file, options);
}

}  // namespace pecos::pool
