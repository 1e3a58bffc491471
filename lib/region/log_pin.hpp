// SPDX-License-Identifier: MIT
#pragma once

#include <fcntl.h>
#include <unistd.h>
#include <cerrno>

#include "pool/types.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::region {

/// A lock on one byte of a pool file, by which a reader in another process keeps a region's log.
///
/// The reader holds it shared throughout. The writer takes it exclusively around each commit, and
/// keeps the whole log if it cannot. On a filesystem without locks the reader notices the loss.
class LogPin {
public:
    enum class Role { reader, writer };

    LogPin(const FileDescriptor& pool, pool::Slot slot, Role role)
        : descriptor_(pool.get()), slot_(slot) {
        const int result =
            role == Role::reader ? set(F_OFD_SETLKW, F_RDLCK) : set(F_OFD_SETLK, F_WRLCK);
        has_reader_ = result != 0 && (errno == EAGAIN || errno == EACCES);
    }
    LogPin(const LogPin&) = delete;
    ~LogPin() { set(F_OFD_SETLK, F_UNLCK); }

    [[nodiscard]] bool has_reader() const { return has_reader_; }

private:
    int set(int command, short type) const {
        struct flock range {
            type, SEEK_SET, raw(slot_), 1, 0
        };
        return TEMP_FAILURE_RETRY(::fcntl(descriptor_, command, &range));
    }

    int descriptor_;
    pool::Slot slot_;
    bool has_reader_ = false;
};

}  // namespace pecos::region
