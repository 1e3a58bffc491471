// SPDX-License-Identifier: MIT
#pragma once

#include "pool/pool_locks.hpp"
#include "pool/types.hpp"

namespace pecos::region {

/// A lock on one byte of a pool file, by which a reader in another process keeps a region's log.
///
/// The reader holds it shared throughout. The writer takes it exclusively around each commit, and
/// keeps the whole log if it cannot. On a filesystem without locks the reader notices the loss.
class LogPin {
public:
    enum class Role { reader, writer };

    LogPin(const FileDescriptor& pool, pool::Slot slot, Role role)
        : lock_(pool, pool::log_pin_byte + raw(slot)) {
        if (role == Role::reader)
            lock_.take(F_RDLCK);
        else
            has_reader_ = !lock_.try_take(F_WRLCK);
    }
    LogPin(const LogPin&) = delete;
    ~LogPin() { lock_.release(); }

    [[nodiscard]] bool has_reader() const { return has_reader_; }

private:
    pool::ByteLock lock_;
    bool has_reader_ = false;
};

}  // namespace pecos::region
