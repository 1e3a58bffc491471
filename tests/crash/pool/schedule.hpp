// SPDX-License-Identifier: MIT
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace pecos::explorer {

/// Each is written as its letter. One that does not apply at that moment does nothing.
enum class Action : char {
    create = 'c',
    import = 'i',
    remove = 'x',
    grow = 'g',
    change_mode = 'm',
    keep_history = 'k',
    write = 'w',
    cut = 'u',
    scan = 's',
    persist = 'p',
    undo_epoch = 'd',
    add_log = 'a',
    free_log = 'f',
    shed = 'h',
    rewind = 'r',
    trim = 't',
    stop = 'S',
    reformat = 'F',
    damage_a_copy = 'D',
    kill_soon = 'K',  ///< the process dies a few writes from now, and the caches live on
    fail_soon = 'E',  ///< a write or sync fails soon
    cut_power = 'P',
};

struct Step {
    Action action;
    /// Seeds the step's own choices, so that it means the same when others are left out.
    std::uint32_t argument;
};

using Schedule = std::vector<Step>;

Schedule draw_schedule(std::uint64_t seed);
/// Such as "c17 w402 u9".
std::string to_text(const Schedule& schedule);
Schedule parse_schedule(const std::string& text);

}  // namespace pecos::explorer
