// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>

namespace pecos::sng {

/// The region load stores step n in page n modulo this. So the region is whole just when its pages
/// hold consecutive steps.
inline constexpr std::uint64_t step_pages = 256;

/// The start of each such page. The mark lets the host find them in the NVDIMM's file.
struct StepPage {
    std::uint64_t mark;
    std::uint64_t step;
};

constexpr std::uint64_t step_mark(std::uint64_t boot) {
    return 0x5354455053000000 + boot;
}

}  // namespace pecos::sng
