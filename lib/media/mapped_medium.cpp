// SPDX-License-Identifier: MIT
#include "media/mapped_medium.hpp"

#include <fcntl.h>
#include <libpmem2.h>
#include <sys/stat.h>
#include <atomic>
#include <cstring>

#include "media/file_medium.hpp"
#include "support/fail.hpp"

namespace pecos::media {
namespace {

/// Owns a libpmem2 object, whose destructor takes the address of the pointer.
template <typename T, auto destroy>
struct Pmem2Object {
    Pmem2Object() = default;
    Pmem2Object(const Pmem2Object&) = delete;
    ~Pmem2Object() {
        if (pointer != nullptr)
            destroy(&pointer);
    }
    T* pointer = nullptr;
};

void check_pmem2(int result, const char* action, const FileDescriptor& file) {
    if (result != 0)
        fail(ErrorKind::failed, "cannot {} {}: {}", action, file.name(),
             *pmem2_errormsg() != 0 ? pmem2_errormsg()
                                    : "it is neither a regular file nor device DAX");
}

/// libpmem2 places a device's bad blocks by physical addresses, which sysfs shows only to root.
bool lacks_privilege(int result) {
    return result == PMEM2_E_CANNOT_READ_BOUNDS || result == -EACCES || result == -EPERM;
}

Health read_health(pmem2_source* source, const FileDescriptor& file) {
    Health health;
    std::uint64_t count = 0;
    const int counted = pmem2_source_device_usc(source, &count);
    if (counted == 0)
        health.unsafe_shutdowns = count;
    else if (counted != PMEM2_E_NOSUPP && !lacks_privilege(counted))
        check_pmem2(counted, "read the unsafe-shutdown count of", file);

    Pmem2Object<pmem2_badblock_context, pmem2_badblock_context_delete> context;
    const int listed = pmem2_badblock_context_new(&context.pointer, source);
    health.bad_blocks_are_hidden = lacks_privilege(listed);
    if (listed == PMEM2_E_NOSUPP || health.bad_blocks_are_hidden)
        return health;
    check_pmem2(listed, "list the bad blocks of", file);
    for (pmem2_badblock block{}; pmem2_badblock_next(context.pointer, &block) == 0;)
        health.bad_blocks.push_back({block.offset, block.length});
    return health;
}

}  // namespace

void MappedMedium::Unmap::operator()(pmem2_map* map) const {
    pmem2_map_delete(&map);
}

MappedMedium::MappedMedium(FileDescriptor file, bool growable)
    : file_(std::move(file)), growable_(growable) {
    map_file();
}

std::uint64_t MappedMedium::largest_size() const {
    return growable_ ? std::max(size(), room_for_file(file_)) : size();
}

void MappedMedium::grow(std::uint64_t size) {
    if (!growable_)
        return Medium::grow(size);
    allocate_file(file_, size);
    // On a DAX filesystem no fence covers the file's own size.
    sync_file(file_, failed_);
    map_file();
}

void MappedMedium::shrink(std::uint64_t size) {
    truncate_file(file_, size);
    bytes_ = bytes_.first(size);
}

void MappedMedium::discard(ByteRange range) {
    if (growable_)
        punch_hole(file_, range);
}

void MappedMedium::allocate(ByteRange range) {
    if (growable_)
        fill_holes(file_, range);
}

void MappedMedium::map_file() {
    Pmem2Object<pmem2_source, pmem2_source_delete> source;
    Pmem2Object<pmem2_config, pmem2_config_delete> config;
    check_pmem2(pmem2_source_from_fd(&source.pointer, file_.get()), "map", file_);
    check_pmem2(pmem2_config_new(&config.pointer), "map", file_);
    pmem2_config_set_required_store_granularity(config.pointer, PMEM2_GRANULARITY_PAGE);
    if ((::fcntl(file_.get(), F_GETFL) & O_ACCMODE) == O_RDONLY)
        pmem2_config_set_protection(config.pointer, PMEM2_PROT_READ);

    pmem2_map* map = nullptr;
    check_pmem2(pmem2_map_new(&map, config.pointer, source.pointer), "map", file_);
    map_.reset(map);
    bytes_ = {static_cast<std::byte*>(pmem2_map_get_address(map)), pmem2_map_get_size(map)};

    // At page granularity libpmem2 aborts on a failed msync, so there we sync by ourselves.
    if (pmem2_map_get_store_granularity(map) != PMEM2_GRANULARITY_PAGE) {
        flush_lines_ = pmem2_get_flush_fn(map);
        drain_ = pmem2_get_drain_fn(map);
        copy_ = pmem2_get_memcpy_fn(map);
    }

    durability_ = S_ISCHR(file_.status().st_mode) ? Durability::disk : durability_of_file(file_);
    if (durability_ != Durability::none && flushes_cache_lines()) {
        durability_ = Durability::persistent_memory;
        health_ = read_health(source.pointer, file_);
    }
}

void MappedMedium::load(std::uint64_t offset, std::span<std::byte> bytes) {
    check_range(offset, bytes.size());
    // Reading a poisoned line would raise a machine check.
    for (const ByteRange& bad : health_.bad_blocks) {
        if (offset < bad.offset + bad.length && bad.offset < offset + bytes.size())
            fail(ErrorKind::io, "{} has a bad block at byte {}", name(), bad.offset);
    }
    std::memcpy(bytes.data(), &bytes_[offset], bytes.size());
}

void MappedMedium::store(std::uint64_t offset, std::span<const std::byte> bytes) {
    check_range(offset, bytes.size());
    std::uint64_t word = 0;
    if (bytes.size() == sizeof word && offset % sizeof word == 0) {
        // A commit: memcpy does not promise to make it in one store.
        std::memcpy(&word, bytes.data(), sizeof word);
        std::atomic_ref(*reinterpret_cast<std::uint64_t*>(&bytes_[offset]))
            .store(word, std::memory_order_release);
    } else {
        std::memcpy(&bytes_[offset], bytes.data(), bytes.size());
    }
}

void MappedMedium::stream(std::uint64_t offset, std::span<const std::byte> bytes) {
    if (!flushes_cache_lines())
        return store(offset, bytes);
    check_range(offset, bytes.size());
    copy_(&bytes_[offset], bytes.data(), bytes.size(),
          PMEM2_F_MEM_NODRAIN | PMEM2_F_MEM_NONTEMPORAL);
}

void MappedMedium::flush(std::uint64_t offset, std::uint64_t length) {
    check_range(offset, length);
    if (flushes_cache_lines())
        flush_lines_(bytes_.data() + offset, length);
}

void MappedMedium::fence() {
    if (flushes_cache_lines() && !failed_)
        drain_();
    else if (durability_ != Durability::none || failed_)
        sync_file(file_, failed_);
}

}  // namespace pecos::media
