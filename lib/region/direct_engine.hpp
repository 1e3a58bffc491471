// SPDX-License-Identifier: MIT
#pragma once

#include "region/engine.hpp"

namespace pecos::region {

/// What only pecosd can do for a region.
struct DaemonCalls {
    std::function<void(std::uint64_t size)> grow;
    std::function<std::uint64_t()> largest_loggable_size;
};

/// The module does the work; this owns the region's cuts, so that they fall between sections.
std::unique_ptr<Engine> open_direct_engine(const std::string& name, DaemonCalls daemon);

}  // namespace pecos::region
