// SPDX-License-Identifier: MIT
#include "pool/shared_pool.hpp"

#include "pool/pool_locks.hpp"

namespace pecos::pool {
namespace {

class MetadataLock {
public:
    MetadataLock(const FileDescriptor& file, short type) : lock_(file, metadata_byte) {
        if (!lock_.take(type))
            fail_errno("cannot lock a part of {}", file.name());
    }
    MetadataLock(const MetadataLock&) = delete;
    ~MetadataLock() { lock_.release(); }

private:
    ByteLock lock_;
};

}  // namespace

SharedPool::SharedPool(const std::string& path)
    : locks_(open_unlocked(path, Access::read_write)), file_(locks_.reopen(O_RDWR)) {
    patiently([&] { lock_pool(locks_, PoolUser::sharer); });
    const MetadataLock lock(locks_, F_WRLCK);
    medium_ = fastest_medium_for(file_);
    view_.emplace(*medium_, Access::read_only);
}

SharedPool::~SharedPool() {
    try {
        if (has_changed_)
            change([&](Pool& pool) {
                const ByteLock sharers(locks_, sharers_byte);
                if (!sharers.is_held_by_another()) {
                    pool.trim();
                    pool.close();
                }
                sharers.release();
            });
    } catch (const Error&) {
        // It stays marked as in use, which is the truth about a pool that could not be closed.
    }
}

void SharedPool::change(const std::function<void(Pool&)>& body) {
    const MetadataLock lock(locks_, F_WRLCK);
    if (const std::uint64_t size = file_.status().st_size; size > medium_->size())
        medium_->grow(size);
    Pool pool(*medium_, Access::read_write);
    has_changed_ = true;
    body(pool);
}

bool SharedPool::claim(Slot slot) const {
    return ByteLock(locks_, region_byte + raw(slot)).try_take(F_WRLCK);
}

void SharedPool::release(Slot slot) const {
    ByteLock(locks_, region_byte + raw(slot)).release();
}

void look_at_shared_pool(const std::string& path,
                         const std::function<void(Pool&, const Region&, bool claimed)>& visit) {
    const FileDescriptor file = open_unlocked(path, Access::read_only);
    const MetadataLock lock(file, F_RDLCK);
    const auto medium = medium_for(file.duplicate());
    Pool pool(*medium, Access::read_only);
    for (const auto& [slot, region] : pool.regions())
        visit(pool, region, ByteLock(file, region_byte + raw(slot)).is_held_by_another());
}

}  // namespace pecos::pool
