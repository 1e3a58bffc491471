// SPDX-License-Identifier: MIT
#pragma once

#include <optional>

#include "control/protocol.hpp"

// What `pecos region history|rewind|export|import|grow` do. Each returns what --json prints.
namespace pecos::cli {

struct HistoryOptions {
    std::string pool;
    std::string name;
    /// "-" is standard input or output.
    std::string file = "-";
    std::optional<std::uint64_t> epoch;
    std::optional<std::uint32_t> keep_epochs;
    std::optional<std::chrono::nanoseconds> keep_age;
    std::uint64_t size = 0;
    bool force = false;
    bool progress = false;
};

control::Json region_history(const HistoryOptions& options);
control::Json rewind_region(const HistoryOptions& options);
control::Json export_region(const HistoryOptions& options);
control::Json import_region(const HistoryOptions& options);
control::Json grow_region(const HistoryOptions& options);

}  // namespace pecos::cli
