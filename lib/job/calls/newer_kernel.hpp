// SPDX-License-Identifier: MIT
// Numbers that Debian 12's headers lack.
#pragma once

#include <cstdint>

namespace pecos::job {

inline constexpr int sys_fchmodat2 = 452, sys_mseal = 462, sys_setxattrat = 463,
                     sys_removexattrat = 466;
inline constexpr int map_droppable = 0x08, madv_guard_install = 102;
/// The C library's headers lack the struct that these are made from.
inline constexpr std::uint32_t tcgets2 = 0x802c542a, tcsets2 = 0x402c542b;

}  // namespace pecos::job
