// SPDX-License-Identifier: MIT
#include "pool/pool_locks.hpp"

#include <sys/file.h>
#include <unistd.h>

namespace pecos::pool {
namespace {

int set_byte_lock(int descriptor, int command, short type, off_t byte) {
    struct flock range = {type, SEEK_SET, byte, 1, 0};
    return TEMP_FAILURE_RETRY(::fcntl(descriptor, command, &range));
}

}  // namespace

bool ByteLock::take(short type) const {
    return set_byte_lock(descriptor_, F_OFD_SETLKW, type, byte_) == 0;
}

bool ByteLock::try_take(short type) const {
    return set_byte_lock(descriptor_, F_OFD_SETLK, type, byte_) == 0 ||
           (errno != EAGAIN && errno != EACCES);
}

void ByteLock::release() const {
    set_byte_lock(descriptor_, F_OFD_SETLK, F_UNLCK, byte_);
}

bool ByteLock::is_held_by_another() const {
    struct flock range = {F_WRLCK, SEEK_SET, byte_, 1, 0};
    return ::fcntl(descriptor_, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

bool try_lock_pool(const FileDescriptor& file, PoolUser user) {
    if (::flock(file.get(), (user == PoolUser::sole_writer ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK)
            fail_errno("cannot lock {}", file.name());
        return false;
    }
    if (user == PoolUser::sole_writer)
        return true;

    // Each announces itself before it looks for the others, so that no two miss each other.
    const bool reading = user == PoolUser::reader;
    const ByteLock own_kind(file, reading ? readers_byte : sharers_byte);
    if (own_kind.try_take(F_RDLCK) &&
        !ByteLock(file, reading ? sharers_byte : readers_byte).is_held_by_another())
        return true;
    own_kind.release();
    ::flock(file.get(), LOCK_UN);
    return false;
}

void lock_pool(const FileDescriptor& file, PoolUser user) {
    if (try_lock_pool(file, user))
        return;
    if (user != PoolUser::sharer && ByteLock(file, sharers_byte).is_held_by_another())
        fail(ErrorKind::busy, "{} is in use by a job; see: pecos job list", file.name());
    fail(ErrorKind::busy,
         "{} is in use by pecosd, the pecos module or another program; stop that first",
         file.name());
}

}  // namespace pecos::pool
