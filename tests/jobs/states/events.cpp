// SPDX-License-Identifier: MIT
// Pipes, and the descriptors that event loops are made of.
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <sys/stat.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

PROGRAM(restored, pipe_contents) {
    const Pipe pipe(O_NONBLOCK);
    put(pipe.out, "stale");
    await_cut();
    CHECK(gives(pipe.in, "stale"));
    put(pipe.out, "fresh");
    await_crash([&] { gives(pipe.in, ""); });
    put(pipe.out, " and more");
    CHECK(gives(pipe.in, "fresh and more"));
    char byte = 0;
    CHECK_FAILS(read(pipe.in, &byte, 1), EAGAIN);
}

PROGRAM(restored, enlarged_full_pipe) {
    constexpr ssize_t size = mebibyte / 2;
    const Pipe pipe(O_NONBLOCK);
    MUST(fcntl(pipe.out, F_SETPIPE_SZ, size));
    char* bytes = map(size);
    fill(bytes, size, 1);
    CHECK(write(pipe.out, bytes, size) == size);
    std::memset(bytes, 0, size);
    await_crash([&] { gives(pipe.in, ""); });
    CHECK(fcntl(pipe.in, F_GETPIPE_SZ) == size);
    CHECK(read(pipe.in, bytes, size) == size && holds(bytes, size, 1));
}

PROGRAM(restored, half_closed_pipes) {
    signal(SIGPIPE, SIG_IGN);
    const Pipe no_writer;
    const Pipe no_reader;
    put(no_writer.out, "last words");
    put(no_reader.out, "unheard");
    close(no_writer.out);
    close(no_reader.in);
    await_crash([&] { dup2(Pipe().out, no_reader.out); });
    CHECK(gives(no_writer.in, "last words") && gives(no_writer.in, ""));
    CHECK_FAILS(write(no_reader.out, "x", 1), EPIPE);
}

PROGRAM(restored, named_pipe_contents) {
    MUST(mkfifo("fifo", 0600));
    const int in = MUST(open("fifo", O_RDONLY | O_NONBLOCK));
    put(MUST(open("fifo", O_WRONLY)), "one");
    await_crash([&] { gives(in, ""); });
    put(MUST(open("fifo", O_WRONLY)), " two");
    CHECK(gives(in, "one two"));
}

PROGRAM(unusual, packet_pipe) {
    const Pipe pipe(O_DIRECT);
    put(pipe.out, "one");
    put(pipe.out, "two");
    await_crash([&] { gives(pipe.in, ""); });
    CHECK(gives(pipe.in, "one") && gives(pipe.in, "two"));
}

PROGRAM(restored, event_counters) {
    const int counter = MUST(eventfd(0, EFD_NONBLOCK));
    const int semaphore = MUST(eventfd(2, EFD_NONBLOCK | EFD_SEMAPHORE));
    await_cut();
    MUST(eventfd_write(counter, 0x123456789a));
    await_crash([&] { eventfd_write(counter, 1); });
    eventfd_t value = 0;
    CHECK(eventfd_read(counter, &value) == 0 && value == 0x123456789a);
    for (int i = 0; i < 2; ++i)
        CHECK(eventfd_read(semaphore, &value) == 0 && value == 1);
    CHECK_FAILS(eventfd_read(semaphore, &value), EAGAIN);
}

PROGRAM(restored, signal_descriptor) {
    const sigset_t wanted = block(SIGUSR1);
    const sigset_t other = block(SIGHUP);
    const int fd = MUST(signalfd(-1, &wanted, SFD_NONBLOCK));
    raise(SIGHUP);
    MUST(sigqueue(getpid(), SIGUSR1, {5}));
    await_crash([&] { signalfd(fd, &other, 0); });
    signalfd_siginfo info{};
    CHECK(read(fd, &info, sizeof info) > 0 && info.ssi_signo == SIGUSR1 && info.ssi_int == 5);
    CHECK(!readable(fd));
}

void watch(int poller, int fd, std::uint32_t events, std::uint64_t tag, int how = EPOLL_CTL_ADD) {
    epoll_event event{events, {.u64 = tag}};
    MUST(epoll_ctl(poller, how, fd, &event));
}

/// The sum of the tags of all that is ready.
std::uint64_t ready_tags(int poller) {
    epoll_event events[8];
    std::uint64_t sum = 0;
    for (int i = MUST(epoll_wait(poller, events, 8, 0)); i-- > 0;)
        sum += events[i].data.u64;
    return sum;
}

PROGRAM(restored, epoll_sets) {
    constexpr std::uint64_t wide = std::uint64_t{1} << 60;
    const int outer = MUST(epoll_create1(0));
    const int poller = MUST(epoll_create1(0));
    const Pipe level, edge, once, quiet;
    watch(outer, poller, EPOLLIN, 100);
    watch(poller, level.in, EPOLLIN, 99);
    watch(poller, once.in, EPOLLIN | EPOLLONESHOT, 2);
    watch(poller, edge.in, EPOLLIN | EPOLLET, 4);
    watch(poller, quiet.in, EPOLLIN, 8);
    put(once.out, "x");
    CHECK(ready_tags(poller) == 2);
    await_cut();
    watch(poller, level.in, EPOLLIN, wide, EPOLL_CTL_MOD);
    put(level.out, "x");
    put(edge.out, "x");
    await_crash([&] { watch(poller, once.in, EPOLLIN, 2, EPOLL_CTL_MOD); });
    CHECK(ready_tags(outer) == 100);
    CHECK(ready_tags(poller) == wide + 4);
    put(quiet.out, "x");
    CHECK(ready_tags(poller) == wide + 8);
    watch(poller, once.in, EPOLLIN, 2, EPOLL_CTL_MOD);
    CHECK(ready_tags(poller) == wide + 8 + 2);
}

PROGRAM(restored, epoll_target_under_another_number) {
    const int poller = MUST(epoll_create1(0));
    const Pipe watched;
    watch(poller, watched.in, EPOLLIN, 1);
    const int moved = MUST(dup(watched.in));
    MUST(dup2(Pipe().in, watched.in));
    put(watched.out, "x");
    await_crash([&] { close(moved); });
    CHECK(ready_tags(poller) == 1);
}

}  // namespace
}  // namespace pecos::test::state
