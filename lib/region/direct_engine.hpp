// SPDX-License-Identifier: MIT
#pragma once

#include "region/engine.hpp"

namespace pecos::region {

/// The module does the work; this owns the region's cuts, so that they fall between sections.
/// `grow` has pecosd enlarge the region.
std::unique_ptr<Engine> open_direct_engine(const std::string& name,
                                           std::function<void(std::uint64_t)> grow);

}  // namespace pecos::region
