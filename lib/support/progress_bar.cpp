// SPDX-License-Identifier: MIT
#include "support/progress_bar.hpp"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <algorithm>
#include <cstdio>

namespace pecos {

ProgressBar::~ProgressBar() {
    if (drawn_)
        std::fputs("\r\x1b[K", stderr);
}

void ProgressBar::show(const std::string& what, std::optional<double> done) {
    const Clock::time_point now = Clock::now();
    if (drawn_ && now - *drawn_ < std::chrono::milliseconds(100))
        return;
    drawn_ = now;

    constexpr std::size_t width = 24;
    const double seconds = std::chrono::duration<double>(now - started_).count();
    std::string bar(width, ' ');
    std::string line;
    if (done) {
        const double part = std::clamp(*done, 0.0, 1.0);
        std::fill_n(bar.begin(), static_cast<std::size_t>(part * width), '#');
        line = fmt::format("[{}] {:3.0f}% {:.0f}s {}", bar, part * 100, seconds, what);
    } else {  // a pipe's length is not known
        bar[static_cast<std::size_t>(seconds * 10) % width] = '#';
        line = fmt::format("[{}] {:.0f}s {}", bar, seconds, what);
    }
    winsize terminal{};
    const bool known = ::ioctl(STDERR_FILENO, TIOCGWINSZ, &terminal) == 0 && terminal.ws_col > 1;
    line.resize(std::min<std::size_t>(line.size(), known ? terminal.ws_col - 1 : 79));
    std::ranges::replace_if(
        line, [](unsigned char c) { return c < ' '; }, ' ');
    std::fprintf(stderr, "\r%s\x1b[K", line.c_str());
}

}  // namespace pecos
