// SPDX-License-Identifier: MIT
// What waits in a pseudo-terminal. It cannot be peeked at, so a cut takes it and puts it back.
#pragma once

#include <termios.h>

#include "job/trace/procfs.hpp"

namespace pecos::job {

struct TerminalQueues {
    /// For the terminal's side: whole lines, of which one that lacks a newline was ended by EOF,
    /// and then what has been typed since. Without ICANON it is all in the second.
    std::vector<std::string> lines;
    std::string typed;
    /// For the master.
    std::string output;
    /// As by Ctrl-S.
    bool is_stopped = false;

    auto fields() { return std::tie(lines, typed, output, is_stopped); }
};

TerminalQueues take_queues(const FileDescriptor& master, const FileDescriptor& terminal);
/// With no echo and no translation.
void put_queues(const FileDescriptor& master, const FileDescriptor& terminal,
                const TerminalQueues& queues);

}  // namespace pecos::job
