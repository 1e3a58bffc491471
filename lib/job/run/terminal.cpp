// SPDX-License-Identifier: MIT
#include "job/run/terminal.hpp"

#include <fcntl.h>
#include <termios.h>
#include <unistd.h>
#include <csignal>

#include "job/trace/procfs.hpp"

namespace pecos::job {

Terminal::Terminal() {
    for (int number = 0; number <= STDERR_FILENO && !terminal_; ++number) {
        if (::isatty(number) != 0)
            terminal_ = duplicate_of(number, "the terminal");
    }
    first_modes_ = modes();
}

Terminal::~Terminal() {
    if (const pid_t front = ::tcgetpgrp(terminal_.get());
        job_in_front_ != 0 && front > 0 && ::kill(-front, 0) != 0 && errno == ESRCH)
        ::tcsetpgrp(terminal_.get(), ::getpgrp());
}

std::string Terminal::modes() const {
    termios now{};
    return terminal_ && ::tcgetattr(terminal_.get(), &now) == 0 ? bytes_of(now) : "";
}

TerminalState Terminal::cut(std::size_t depth) {
    if (!terminal_)
        return state_;
    const pid_t front = ::tcgetpgrp(terminal_.get());
    int group = 0;
    if (front > 0 && front != ::getpgrp()) {
        group = KeyedText(try_read_whole(proc_path(front, "status")).value_or(""))
                    .id_at("NSpgid", depth);
        // The modes are those of someone else.
        if (group == 0)
            return state_;
        job_in_front_ = front;
    }
    const std::string now = modes();
    return state_ = {now == first_modes_ ? "" : now, group};
}

void Terminal::take_over(const TerminalState& state, const std::map<int, pid_t>& machine_ids) {
    state_ = state;
    const pid_t front = ::tcgetpgrp(terminal_.get());
    if (!terminal_ || (front > 0 && front != ::getpgrp()))
        return;
    if (const auto wanted = from_bytes<termios>(state.modes); !state.modes.empty())
        ::tcsetattr(terminal_.get(), TCSANOW, &wanted);
    if (const auto leader = machine_ids.find(state.foreground_group); leader != machine_ids.end())
        ::tcsetpgrp(terminal_.get(), job_in_front_ = leader->second);
}

}  // namespace pecos::job
