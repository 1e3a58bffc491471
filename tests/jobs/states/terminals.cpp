// SPDX-License-Identifier: MIT
// Pseudo-terminals of the job's own.
#include <poll.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <string>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

struct Pty {
    int master = MUST(posix_openpt(O_RDWR | O_NOCTTY));
    int terminal = MUST(unlockpt(master) == 0 ? open(ptsname(master), O_RDWR | O_NOCTTY) : -1);
};

/// An echo comes in pieces, as the kernel gets round to it.
bool gives_in_time(int fd, const std::string& text) {
    std::string got;
    for (pollfd ready{fd, POLLIN, 0}; got.size() < text.size() && poll(&ready, 1, 5000) == 1;) {
        char bytes[64];
        got.append(bytes, MUST(read(fd, bytes, sizeof bytes)));
    }
    return got == text;
}

PROGRAM(restored, terminal_with_lines_and_echo) {
    const Pty pty;
    const std::string name = ptsname(pty.master);
    const winsize size{11, 77, 0, 0};
    MUST(ioctl(pty.master, TIOCSWINSZ, &size));
    put(pty.terminal, "out\n");
    put(pty.master, "one\ntwo\x04\x04thr");
    await_cut();
    await_crash([&] { tcflush(pty.terminal, TCIFLUSH); });
    put(pty.master, "\x7free\n");
    CHECK(gives(pty.terminal, "one\n") && gives(pty.terminal, "two") && gives(pty.terminal, "") &&
          gives(pty.terminal, "three\n"));
    CHECK(gives_in_time(pty.master, "out\r\none\r\ntwothr\b \bree\r\n"));
    winsize now{};
    CHECK(ioctl(pty.terminal, TIOCGWINSZ, &now) == 0 && now.ws_col == 77 &&
          name == ttyname(pty.terminal));
}

PROGRAM(restored, terminal_full_of_output) {
    const Pty pty;
    MUST(fcntl(pty.terminal, F_SETFL, O_NONBLOCK));
    std::string sent, got(1 << 17, 0);
    for (int round = 0; round < 3; ++round, usleep(20'000)) {
        for (std::string line; line = std::to_string(sent.size()) + " ", true;) {
            const ssize_t size = write(pty.terminal, line.data(), line.size());
            if (size <= 0)
                break;
            sent += line.substr(0, size);
        }
    }
    await_cut();
    await_crash([&] { CHECK(read(pty.master, got.data(), 1) == 1); });
    close(pty.terminal);
    std::size_t size = 0;
    for (ssize_t more = 0; (more = read(pty.master, &got[size], got.size() - size)) > 0;)
        size += more;
    CHECK(sent.size() > 8000 && got.substr(0, size) == sent);
}

PROGRAM(restored, terminal_of_a_session) {
    const Pty pty;
    const Meeting meeting;
    const pid_t leader = spawn([&] {
        MUST(setsid());
        MUST(ioctl(pty.terminal, TIOCSCTTY, 0));
        const int own = MUST(open("/dev/tty", O_RDWR));
        const pid_t front = spawn([&] {
            block(SIGTTOU);
            CHECK(setpgid(0, 0) == 0 && tcsetpgrp(own, getpid()) == 0);
            meeting.attend();
            alarm(5);
            pause();
        });
        int status = 0;
        CHECK(waitpid(front, &status, 0) == front && WTERMSIG(status) == SIGINT &&
              tcgetsid(own) == getpid());
    });
    meeting.gather();
    await_crash([&] {
        put(pty.master, "\x1c");
        usleep(200'000);
    });
    meeting.dismiss();
    put(pty.master, "\x03");
    reap(leader);
}

PROGRAM(restored, terminal_that_has_hung_up) {
    const Pty pty;
    close(pty.master);
    await_crash([&] { dup2(open("/dev/null", O_RDWR), pty.terminal); });
    CHECK_FAILS(write(pty.terminal, "x", 1), EIO);
}

}  // namespace
}  // namespace pecos::test::state
