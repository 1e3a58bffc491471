// SPDX-License-Identifier: MIT
// Programs that a test or a benchmark drives in a way of its own.
#include <netinet/in.h>
#include <termios.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

/// Puts its terminal in raw mode, and after the crash echoes one key.
PROGRAM(tool, raw_terminal) {
    termios modes{};
    MUST(tcgetattr(STDIN_FILENO, &modes));
    const int by_name = MUST(open("/dev/tty", O_RDWR));
    await_cut();
    modes.c_lflag &= ~(ICANON | ECHO);
    modes.c_cc[VERASE] = '#';
    MUST(tcsetattr(STDIN_FILENO, TCSANOW, &modes));
    await_crash();
    MUST(tcgetattr(STDIN_FILENO, &modes));
    CHECK((modes.c_lflag & (ICANON | ECHO)) == 0 && modes.c_cc[VERASE] == '#');
    put(by_name, "press a key\n");
    CHECK(gives(STDIN_FILENO, "k"));
}

/// Listens, and prints its port. It has one client before the crash, and another after it.
PROGRAM(tool, server) {
    const int listener = bound_to_loopback(SOCK_STREAM);
    MUST(listen(listener, 5));
    sockaddr_in address{};
    socklen_t size = sizeof address;
    MUST(getsockname(listener, reinterpret_cast<sockaddr*>(&address), &size));
    dprintf(STDOUT_FILENO, "port %d\n", ntohs(address.sin_port));
    const int client = MUST(accept(listener, nullptr, nullptr));
    await_crash();
    char byte = 0;
    CHECK_FAILS(read(client, &byte, 1), ECONNRESET);
    put(MUST(accept(listener, nullptr, nullptr)), "served");
}

/// dirty SIZE STEP [STRIDE]: fills SIZE MiB, says where, and then writes to STEP MiB of it every
/// 100 ms, going STRIDE pages on each time.
/// Whenever the file "poke" appears, it touches every page and says so.
PROGRAM(tool, dirty) {
    const std::size_t size = std::atol(arguments[0]) * mebibyte;
    const std::size_t step = std::atol(arguments[1]) * mebibyte;
    const std::size_t stride = (arguments[2] != nullptr ? std::atol(arguments[2]) : 1) * page;
    char* bytes = map(size);
    fill(bytes, size, 1);
    dprintf(STDOUT_FILENO, "filled %p\n", bytes);
    bool poked = false;
    for (std::size_t at = 0, round = 2;; ++round) {
        for (std::size_t done = 0; done < step / 20; done += page, at = (at + stride) % size)
            fill(bytes + at, page, round);
        const bool poked_before = poked;
        poked = access("poke", F_OK) == 0;
        if (poked && !poked_before) {
            for (std::size_t each = 0; each < size; each += page)
                CHECK(!is_zero(bytes + each, 8));
            put(STDOUT_FILENO, "poked\n");
        }
        usleep(5000);
    }
}

/// Takes more and more memory, up to 64 MiB. Checks it all once it finds the file "stop".
PROGRAM(tool, grow) {
    constexpr std::size_t most = 64;
    char* bytes = map(most * mebibyte);
    const std::int64_t own = now();
    put(STDOUT_FILENO, "began\n");
    std::size_t round = 0;
    for (; access("stop", F_OK) != 0; usleep(10'000), ++round)
        fill(bytes + round % most * mebibyte, mebibyte, own + round);
    for (std::size_t back = 1; back <= round && back <= most; ++back)
        CHECK(holds(bytes + (round - back) % most * mebibyte, mebibyte, own + round - back));
}

/// Prints numbered lines of "NUMBER TOKEN MONOTONIC-TIME" until it finds the file "stop". Each
/// line also changes a page, and every page is checked before it changes again.
PROGRAM(tool, count) {
    constexpr long pages = 256;
    char* bytes = map(pages * page);
    const std::int64_t token = now(CLOCK_REALTIME);
    for (long line = 0; access("stop", F_OK) != 0; ++line) {
        char* own = bytes + line % pages * page;
        CHECK(line < pages ? is_zero(own, page) : holds(own, page, line - pages));
        fill(own, page, line);
        dprintf(STDOUT_FILENO, "%ld %ld %ld\n", line, token, now());
        usleep(10'000);
    }
    _exit(0);
}

}  // namespace
}  // namespace pecos::test::state
