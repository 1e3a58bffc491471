// SPDX-License-Identifier: MIT
#pragma once

namespace pecos {
namespace detail {

[[gnu::target("avx")]] inline void vzeroupper() {
    __builtin_ia32_vzeroupper();
}

}  // namespace detail

/// For after a call to ISA-L, which leaves the upper halves of the vector registers in use. The SSE
/// code that follows would then stall for as long as 12 KiB of CRC take.
inline void release_upper_halves() {
    if (__builtin_cpu_supports("avx"))
        detail::vzeroupper();
}

}  // namespace pecos
