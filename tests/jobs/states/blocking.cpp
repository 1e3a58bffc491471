// SPDX-License-Identifier: MIT
// System calls that block while cuts come thick and fast, and across a crash.
#include <linux/futex.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/select.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

/// The control does what a cut must not: it makes the call return early.
void endure(pthread_t caller) {
    for (int i = 0; i < 3; ++i)
        await_cut();
    await_crash([&] {
        static volatile int interruptions = 0;
        handle(SIGUSR2, [](int) { interruptions = interruptions + 1; });
        for (; interruptions < 25; nap())
            pthread_kill(caller, SIGUSR2);
    });
}

/// `call` must not return before `release` has run, and then returns whether all is well.
template <typename Call, typename Release>
void blocks_until(const Call& call, const Release& release) {
    volatile bool released = false;
    const pthread_t caller = start_thread([&] { CHECK(call() && released); });
    endure(caller);
    released = true;
    release();
    join(caller);
}

constexpr int timeout_ms = 25;
constexpr timespec timeout{0, timeout_ms* millisecond};

/// `call` returns whether it timed out. It must never be early, and cuts must not put it off for
/// ever.
template <typename Call>
void times_out(const Call& call, std::int64_t at_least = timeout.tv_nsec) {
    volatile int rounds = 0;
    volatile bool stop = false;
    const pthread_t caller = start_thread([&] {
        while (!stop) {
            const std::int64_t start = now();
            CHECK(call());
            CHECK(now() - start >= at_least);
            rounds = rounds + 1;
        }
    });
    endure(caller);
    for (const int enough = rounds + 2; rounds < enough;)
        nap();
    stop = true;
    join(caller);
}

timespec deadline() {
    const std::int64_t time = now() + timeout.tv_nsec;
    return {time / (1000 * millisecond), time % (1000 * millisecond)};
}

PROGRAM(blocking, relative_sleep) {
    times_out([] { return syscall(SYS_nanosleep, &timeout, nullptr) == 0; });
}

PROGRAM(blocking, sleep_that_updates_its_request) {
    times_out([] {
        timespec left = timeout;
        return nanosleep(&left, &left) == 0;
    });
}

PROGRAM(blocking, absolute_sleep) {
    times_out([] {
        const timespec until = deadline();
        return clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, nullptr) == 0;
    });
}

PROGRAM(blocking, poll_timeout) {
    times_out([] { return poll(nullptr, 0, timeout_ms) == 0; });
}

PROGRAM(blocking, ppoll_timeout) {
    const sigset_t mask = only(SIGHUP);
    times_out([&] { return ppoll(nullptr, 0, &timeout, &mask) == 0; });
}

PROGRAM(blocking, select_timeout) {
    times_out([] {
        timeval left{0, timeout_ms * 1000};
        return select(0, nullptr, nullptr, nullptr, &left) == 0;
    });
}

PROGRAM(blocking, epoll_timeouts) {
    const int poller = MUST(epoll_create1(0));
    const sigset_t mask = only(SIGHUP);
    epoll_event event{};
    int turn = 0;
    times_out([&] {
        turn = (turn + 1) % 3;
        return 0 == (turn == 0   ? epoll_wait(poller, &event, 1, timeout_ms)
                     : turn == 1 ? epoll_pwait(poller, &event, 1, timeout_ms, &mask)
                                 : epoll_pwait2(poller, &event, 1, &timeout, nullptr));
    });
}

PROGRAM(blocking, futex_timeouts) {
    int word = 0;
    bool absolute = false;
    times_out([&] {
        absolute = !absolute;
        const timespec time = absolute ? deadline() : timeout;
        const int operation = absolute ? FUTEX_WAIT_BITSET_PRIVATE : FUTEX_WAIT_PRIVATE;
        return syscall(SYS_futex, &word, operation, 0, &time, nullptr, ~0) == -1 &&
               errno == ETIMEDOUT;
    });
}

PROGRAM(blocking, signal_wait_timeout) {
    const sigset_t awaited = block(SIGUSR1);
    times_out([&] { return sigtimedwait(&awaited, nullptr, &timeout) == -1 && errno == EAGAIN; });
}

/// The kernel counts these in ticks, of which the first may be nearly over.
template <typename Call>
void socket_times_out(int fd, int option, const Call& call) {
    const timeval time{0, timeout_ms * 1000};
    MUST(setsockopt(fd, SOL_SOCKET, option, &time, sizeof time));
    times_out([&] { return call() == -1 && errno == EAGAIN; }, timeout.tv_nsec - 10 * millisecond);
}

PROGRAM(blocking, receive_timeout) {
    const SocketPair pair;
    char byte = 0;
    socket_times_out(pair.near, SO_RCVTIMEO, [&] { return read(pair.near, &byte, 1); });
}

PROGRAM(blocking, accept_timeout) {
    const int listener = bound_to_loopback(SOCK_STREAM);
    MUST(listen(listener, 1));
    socket_times_out(listener, SO_RCVTIMEO, [&] { return accept(listener, nullptr, nullptr); });
}

PROGRAM(blocking, pipe_read) {
    const Pipe pipe;
    blocks_until([&] { return gives(pipe.in, "now"); }, [&] { put(pipe.out, "now"); });
}

PROGRAM(blocking, endless_epoll_wait) {
    const int poller = MUST(epoll_create1(0));
    const int counter = MUST(eventfd(0, 0));
    epoll_event event{EPOLLIN, {}};
    MUST(epoll_ctl(poller, EPOLL_CTL_ADD, counter, &event));
    blocks_until([&] { return epoll_wait(poller, &event, 1, -1) == 1; },
                 [&] { eventfd_write(counter, 1); });
}

PROGRAM(blocking, pause_for_a_signal) {
    handle(SIGUSR1, [](int) {});
    volatile pid_t caller = 0;
    volatile bool returned = false;
    blocks_until(
        [&] {
            caller = gettid();
            pause();
            returned = true;
            return errno == EINTR;
        },
        [&] {
            for (; !returned; nap())
                tgkill(getpid(), caller, SIGUSR1);
        });
}

PROGRAM(blocking, endless_signal_wait) {
    const sigset_t awaited = block(SIGUSR1);
    blocks_until([&] { return sigwaitinfo(&awaited, nullptr) == SIGUSR1; },
                 [] { kill(getpid(), SIGUSR1); });
}

PROGRAM(blocking, ignored_signals_interrupt_nothing) {
    // The kernel drops these unseen, unless the task is being traced.
    signal(SIGHUP, SIG_IGN);
    const int poller = MUST(epoll_create1(0));
    volatile pid_t caller = 0;
    static volatile bool stop = false;
    const pthread_t sender = start_thread([&] {
        for (; !stop; nap()) {
            for (const int signal : {SIGHUP, SIGCHLD, SIGWINCH})
                tgkill(getpid(), caller, signal);
        }
    });
    times_out([&] {
        caller = gettid();
        epoll_event event{};
        return epoll_wait(poller, &event, 1, timeout_ms) == 0;
    });
    stop = true;
    join(sender);
}

PROGRAM(blocking, wait_for_a_child) {
    const Meeting meeting;
    const pid_t child = spawn([&] { meeting.attend(); });
    blocks_until([&] { return waitpid(child, nullptr, WUNTRACED | WCONTINUED) == child; },
                 [&] { meeting.dismiss(); });
}

PROGRAM(blocking, accept_a_connection) {
    const int listener = bound_to_loopback(SOCK_STREAM);
    MUST(listen(listener, 1));
    blocks_until([&] { return accept(listener, nullptr, nullptr) >= 0; },
                 [&] { connect_to(listener); });
}

PROGRAM(blocking, wait_for_a_lock) {
    const int held = file_with("lock", "");
    const int wanted = MUST(open("lock", O_RDONLY));
    MUST(flock(held, LOCK_EX));
    blocks_until([&] { return flock(wanted, LOCK_EX) == 0; }, [&] { close(held); });
}

PROGRAM(blocking, open_a_named_pipe) {
    MUST(mkfifo("fifo", 0600));
    blocks_until([] { return open("fifo", O_WRONLY) >= 0; }, [] { MUST(open("fifo", O_RDONLY)); });
}

constexpr ssize_t large = 16 * mebibyte;

template <typename Send>
void sends_whole(int in, const Send& send) {
    char* sent = map(large);
    char* received = map(large);
    fill(sent, large, 1);
    blocks_until([&] { return send(sent) == large; },
                 [&] {
                     for (ssize_t done = 0; done < large;)
                         done += MUST(read(in, received + done, large - done));
                 });
    CHECK(holds(received, large, 1) && !readable(in));
}

PROGRAM(blocking, large_pipe_write) {
    const Pipe pipe;
    sends_whole(pipe.in, [&](char* bytes) { return write(pipe.out, bytes, large); });
}

PROGRAM(blocking, large_gathered_write) {
    const SocketPair pair;
    sends_whole(pair.far, [&](char* bytes) {
        const iovec parts[] = {{bytes, 1000},
                               {bytes + 1000, mebibyte},
                               {bytes + 1000 + mebibyte, large - 1000 - mebibyte}};
        return writev(pair.near, parts, 3);
    });
}

PROGRAM(blocking, large_write_with_flags) {
    const Pipe pipe;
    sends_whole(pipe.in, [&](char* bytes) {
        const iovec parts[] = {{bytes, 1000}, {bytes + 1000, large - 1000}};
        return pwritev2(pipe.out, parts, 2, -1, 0);
    });
}

PROGRAM(blocking, large_sendfile) {
    const SocketPair pair;
    sends_whole(pair.far, [&](char* bytes) {
        const int from = file_with("sent", "");
        CHECK(pwrite(from, bytes, large, 0) == large);
        return sendfile(pair.near, from, nullptr, large);
    });
}

PROGRAM(blocking, receive_at_least) {
    const SocketPair pair;
    const int least = 8;
    MUST(setsockopt(pair.far, SOL_SOCKET, SO_RCVLOWAT, &least, sizeof least));
    put(pair.near, "first ");
    char text[99] = {};
    blocks_until([&] { return read(pair.far, text, sizeof text) == least; },
                 [&] { put(pair.near, "2."); });
    CHECK(std::strcmp(text, "first 2.") == 0);
}

PROGRAM(blocking, receive_several) {
    const SocketPair pair(SOCK_DGRAM);
    put(pair.near, "a");
    char text[3] = {};
    iovec parts[] = {{text, 1}, {text + 1, 1}};
    mmsghdr messages[2] = {};
    for (int i = 0; i < 2; ++i)
        messages[i].msg_hdr = {nullptr, 0, parts + i, 1, nullptr, 0, 0};
    blocks_until([&] { return recvmmsg(pair.far, messages, 2, 0, nullptr) == 2; },
                 [&] { put(pair.near, "b"); });
    CHECK(std::strcmp(text, "ab") == 0 && messages[1].msg_len == 1);
}

PROGRAM(blocking, large_tcp_message) {
    const SocketPair pair = SocketPair::over_tcp();
    sends_whole(pair.far, [&](char* bytes) {
        iovec parts[] = {{bytes, 8}, {bytes + 8, large - 8}};
        const msghdr message{nullptr, 0, parts, 2, nullptr, 0, 0};
        return sendmsg(pair.near, &message, 0);
    });
}

PROGRAM(blocking, receive_all) {
    const SocketPair pair;
    put(pair.near, "first ");
    char text[13] = {};
    blocks_until([&] { return recv(pair.far, text, 12, MSG_WAITALL) == 12; },
                 [&] { put(pair.near, "second"); });
    CHECK(std::strcmp(text, "first second") == 0);
}

}  // namespace
}  // namespace pecos::test::state
