// SPDX-License-Identifier: MIT
// The x87, SSE, AVX, AVX-512, PKRU and AMX state of a stopped thread.
#pragma once

#include "job/trace/tracee.hpp"

namespace pecos::job {

inline constexpr std::uint32_t tile_data_component = 18;

/// Leaves out the parts that are in their initial state.
std::vector<RegisterSet> read_extended_registers(const Tracee& thread);
/// This processor's XSAVE area with those parts.
std::string xsave_area_with(const Tracee& thread, const std::vector<RegisterSet>& parts);
void write_xsave_area(const Tracee& thread, const std::string& area);

}  // namespace pecos::job
