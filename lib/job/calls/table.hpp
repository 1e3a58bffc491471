// SPDX-License-Identifier: MIT
// What is known of every system call of x86-64. A job is protected only while it keeps to that.
//
// The seccomp filter and docs/job-calls.md follow from these tables.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

namespace pecos::job {

/// What a call that succeeds leaves behind.
enum class Leaves {
    nothing,
    restorable_state,
    /// The others stop cuts: for as long as a cut finds its descriptor or mapping, and so on.
    stop_while_held,
    stop_while_file_is_open,
    stop_until_exec,
    /// Of its children too.
    stop_for_the_process,
    stop_for_the_job,
    /// Cuts go on, but files cannot be taken back to the last one.
    gap_in_files,
};

/// Who must hear of a call before it runs. The kinds of state hear of all that anyone does.
enum Heed : std::uint32_t {
    heed_none = 0,
    heed_kinds = 1,
    /// It may change a file, or lead to a change that is not reported.
    heed_files = 2,
    /// It sets something on a mapping that only the slow smaps file shows.
    heed_marks = 4,
    /// A sleep that puts its remainder where its length was.
    heed_sleep = 8,
    /// It may move whole page tables, whose pages then lack the soft-dirty bit.
    heed_move = 16,
    /// It maps private, anonymous memory at a fixed address, perhaps to extend a tracked mapping.
    heed_placement = 32,
    /// It may make guard pages, which only a walk of the page tables finds.
    heed_guards = 64,
    heed_no_reserve = 128,
};

/// The number of a call, a command or a flag.
struct Word {
    std::uint32_t value;
    std::string_view name;
};

/// Headings by which the kinds of state find their options.
inline constexpr std::string_view read_at_each_cut = "Read at each cut",
                                  read_once_set = "Read at each cut once the job has set it",
                                  done_again = "Done again, in order";

struct WordGroup {
    Leaves leaves;
    /// For a stop, as in "it has ...". Otherwise a heading.
    std::string_view what;
    std::vector<Word> words;
    Heed heed = heed_none;
};

/// On one half of an argument.
struct ArgumentTest {
    enum Relation { has_any_of, equals, is_at_least, equals_argument };

    int argument;
    Relation relation;
    std::uint32_t value;
    bool negated = false;
    bool upper_half = false;
};

/// The values that one argument of a call may have.
struct CommandTable {
    std::string_view title;
    int call, argument;
    std::vector<WordGroup> groups;
    /// For which uses of the call.
    std::optional<ArgumentTest> scope = {};
    /// The words are bits, of which it may have any.
    bool are_flags = false;
    /// For a value that it lacks.
    Leaves unknown = Leaves::stop_while_file_is_open;
};

/// What only some jobs need.
struct CallOptions {
    /// For some ways of tracking writes.
    bool moves = false, placements = false;
    /// For a resumed job, which must not see these start again.
    bool cpu_times = false, start_times = false;
    bool hides_io_uring = false;
};

/// A call that must be heard of only if its arguments pass all the tests.
struct Trigger {
    Heed heed;
    int call;
    std::vector<ArgumentTest> tests;
};

std::vector<WordGroup> system_calls();
std::vector<CommandTable> command_tables();
std::vector<Trigger> triggers(const CallOptions& options);

}  // namespace pecos::job
