// SPDX-License-Identifier: MIT
//
// A workspace as stored: a header page, the results, then the table. docs/lazy.md has the layout.
#pragma once

#include <pecos/lazy.hpp>

#include "media/medium.hpp"

namespace pecos::lazy {

struct Layout {
    static constexpr std::uint64_t page = 4096;
    static constexpr std::uint64_t results = page;

    /// Throws for options that no workspace can have.
    explicit Layout(const Options& options);

    std::uint64_t table;
    std::uint64_t size;
};

/// A block's word in the table, which is 0 until the block ends.
std::uint64_t table_entry(std::uint64_t key, std::uint64_t checksum, std::uint64_t length,
                          bool all_zero);

/// Throws if the workspace has a bad block, to touch which would be a SIGBUS.
void check_health(const media::Medium& medium, const Layout& layout);

enum class Found {
    blank,
    discarded,  ///< a workspace half made, or one that the options say to start over
    workspace,  ///< one that the options fit
};

/// Changes nothing. Throws for what is none of these.
Found inspect(media::Medium& medium, const Options& options);

/// Marks a workspace as discarded, so that the rest of it may change.
void discard(media::Medium& medium);

/// Makes a new workspace over what is blank or discarded. A crash leaves one of the three.
void format(media::Medium& medium, const Options& options, Found found);

/// inspect(), then format() unless there is a workspace to resume. Returns whether there is.
bool resume_or_format(media::Medium& medium, const Options& options);

}  // namespace pecos::lazy
