// SPDX-License-Identifier: MIT
// Linux 6.7's way to find written pages, which Debian 12's headers predate.
#pragma once

#include <sys/ioctl.h>
#include <cstdint>
#include <vector>

#include "support/file_descriptor.hpp"

namespace pecos::tracking {

/// Of userfaultfd: the kernel lifts the protection by itself, and only notes the write.
inline constexpr std::uint64_t feature_wp_async = 1 << 15;

inline constexpr std::uint64_t page_is_tracked = 1 << 0;
inline constexpr std::uint64_t page_is_written = 1 << 1;
inline constexpr std::uint64_t page_is_file = 1 << 2;
inline constexpr std::uint64_t page_is_present = 1 << 3;
inline constexpr std::uint64_t page_is_swapped = 1 << 4;
inline constexpr std::uint64_t page_is_zero_page = 1 << 5;
inline constexpr std::uint64_t page_is_guard = 1 << 8;

inline constexpr std::uint64_t protect_matching = 1 << 0;
inline constexpr std::uint64_t require_async = 1 << 1;

/// Walking so many bytes of protected pages costs what another system call would.
inline constexpr std::uint64_t longest_protected_gap = 512 * 4096;

struct FoundRun {
    std::uint64_t start, end, categories;
};

struct PagemapScan {
    std::uint64_t size = sizeof(PagemapScan), flags = 0, start = 0, end = 0, walk_end = 0;
    std::uint64_t runs = 0, most_runs = 0, most_pages = 0;
    std::uint64_t inverted = 0, all_of = 0, any_of = 0, returned = 0;
};
inline constexpr unsigned long pagemap_scan = _IOWR('f', 16, PagemapScan);

/// Adds to `runs` all that `request` finds between the two addresses, each page once.
void walk(const FileDescriptor& pagemap, std::uint64_t start, std::uint64_t end,
          PagemapScan request, std::vector<FoundRun>& runs);

}  // namespace pecos::tracking
