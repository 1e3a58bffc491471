// SPDX-License-Identifier: MIT
#pragma once

#include "support/file_descriptor.hpp"

namespace pecos::tracking {

/// How written pages are found.
enum class Way {
    /// Whichever of the next two costs less, page by page.
    cheapest,
    /// Every page is protected again at each cut.
    faults,
    /// A page that has once been written is copied at every cut.
    copy,
    /// Without the kernel's help.
    compare,
};

/// By PECOS_TRACKING. Throws for a value that it does not know.
Way chosen_way();

/// A userfaultfd whose protection the kernel lifts by itself, to be read out with PAGEMAP_SCAN.
/// Empty before Linux 6.7, and where userfaultfd is forbidden.
FileDescriptor open_write_faults();

}  // namespace pecos::tracking
