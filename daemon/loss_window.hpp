// SPDX-License-Identifier: MIT
#pragma once

#include <algorithm>
#include <cstdint>

#include "kmod/uapi/pecos_ioctl.h"

namespace pecos::daemon {

/// Estimates the age of a region's oldest write that is not persisted. Times are wall-clock ones.
class LossWindow {
public:
    /// Without this, a first write would seem as old as the whole idle time before it.
    void observe(const pecos_status& status, std::uint64_t now_ns) {
        if (status.written_epoch <= status.persisted_epoch)
            seen_safe_ns_ = now_ns;
    }

    [[nodiscard]] std::uint64_t estimate_ns(const pecos_status& status,
                                            std::uint64_t now_ns) const {
        if (status.written_epoch <= status.persisted_epoch)
            return 0;
        // The persisted epoch was cut as many epochs earlier as the scan trails by.
        const std::uint64_t trailing =
            std::min(status.acs_gap, status.executing_epoch - 1 - status.persisted_epoch);
        const std::uint64_t safe_ns = std::max<std::uint64_t>(
            seen_safe_ns_, status.persisted_ns - trailing * status.epoch_ns);
        return now_ns - std::min(now_ns, safe_ns);
    }

private:
    std::uint64_t seen_safe_ns_ = 0;
};

}  // namespace pecos::daemon
