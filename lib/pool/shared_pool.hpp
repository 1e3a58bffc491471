// SPDX-License-Identifier: MIT
#pragma once

#include "pool/pool_file.hpp"

namespace pecos::pool {

/// A pool file in which several processes each write regions of their own.
///
/// A region's home, log and epoch record are its claimant's alone. The rest is metadata, which is
/// read afresh under a lock for each change, since someone else may have changed it meanwhile.
class SharedPool {
public:
    explicit SharedPool(const std::string& path);
    SharedPool(const SharedPool&) = delete;
    ~SharedPool();

    void change(const std::function<void(Pool&)>& body);
    /// Within change(). It lasts as long as this object. False if someone else has it.
    [[nodiscard]] bool claim(Slot slot) const;
    /// Within the change() that frees the slot.
    void release(Slot slot) const;

    /// For reaching a claimed region's bytes. What it says of the metadata may be out of date.
    [[nodiscard]] Pool& view() { return *view_; }
    [[nodiscard]] const FileDescriptor& file() const { return file_; }

private:
    /// Holds the locks and nothing else, since a mapping would keep them alive in a forked child.
    FileDescriptor locks_;
    FileDescriptor file_;
    std::unique_ptr<media::Medium> medium_;
    std::optional<Pool> view_;
    bool has_changed_ = false;
};

/// Reads a pool's directory without disturbing those who share it, or waiting for a sole writer.
void look_at_shared_pool(const std::string& path,
                         const std::function<void(Pool&, const Region&, bool claimed)>& visit);

}  // namespace pecos::pool
