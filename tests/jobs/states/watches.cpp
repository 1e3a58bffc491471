// SPDX-License-Identifier: MIT
// What tells a process of events: epoll, inotify and O_ASYNC.
#include <sys/epoll.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

PROGRAM(restored, spent_one_shot_watch) {
    const Pipe pipe;
    const int poller = MUST(epoll_create1(0));
    epoll_event watch{EPOLLIN | EPOLLONESHOT, {.u64 = 7}}, got{};
    MUST(epoll_ctl(poller, EPOLL_CTL_ADD, pipe.in, &watch));
    put(pipe.out, "x");
    CHECK(epoll_wait(poller, &got, 1, 0) == 1 && gives(pipe.in, "x"));
    await_crash([&] { epoll_ctl(poller, EPOLL_CTL_MOD, pipe.in, &watch); });
    close(pipe.out);
    CHECK(epoll_wait(poller, &got, 1, 0) == 0);
    MUST(epoll_ctl(poller, EPOLL_CTL_MOD, pipe.in, &watch));
    CHECK(epoll_wait(poller, &got, 1, 0) == 1 && got.events == EPOLLHUP && got.data.u64 == 7);
}

bool gives_event(int fd, int watch, const char* name) {
    alignas(inotify_event) char bytes[sizeof(inotify_event) + 16];
    const auto* event = reinterpret_cast<inotify_event*>(bytes);
    return readable(fd) && read(fd, bytes, sizeof bytes) == sizeof bytes && event->wd == watch &&
           std::strcmp(event->name, name) == 0;
}

PROGRAM(restored, unread_events_of_a_moved_folder) {
    MUST(mkdir("before", 0755));
    const int fd = MUST(inotify_init1(IN_NONBLOCK));
    const int watch = MUST(inotify_add_watch(fd, "before", IN_CREATE));
    MUST(rename("before", "after"));
    MUST(mkdir("after/one", 0755));
    await_cut();
    MUST(mkdir("after/two", 0755));
    await_crash([&] { gives_event(fd, watch, "one"); });
    MUST(mkdir("after/three", 0755));
    int waiting = 0;
    CHECK(ioctl(fd, FIONREAD, &waiting) == 0 && waiting == 3 * (sizeof(inotify_event) + 16));
    CHECK(gives_event(fd, watch, "one") && gives_event(MUST(dup(fd)), watch, "two") &&
          gives_event(fd, watch, "three") && !readable(fd));
    CHECK(inotify_add_watch(fd, ".", IN_DELETE) == watch + 1);
}

PROGRAM(restored, signal_names_its_descriptor) {
    const Pipe pipe;
    const int copy = MUST(dup2(pipe.in, 40));
    const sigset_t wanted = block(SIGRTMIN);
    const f_owner_ex owner{F_OWNER_TID, gettid()};
    CHECK(fcntl(copy, F_SETOWN_EX, &owner) == 0 && fcntl(copy, F_SETSIG, SIGRTMIN) == 0 &&
          fcntl(copy, F_SETFL, O_ASYNC) == 0);
    await_crash(
        [&] { CHECK(fcntl(copy, F_SETFL, 0) == 0 && fcntl(pipe.in, F_SETFL, O_ASYNC) == 0); });
    put(pipe.out, "x");
    siginfo_t info{};
    f_owner_ex now{};
    const timespec soon{5, 0};
    CHECK(sigtimedwait(&wanted, &info, &soon) == SIGRTMIN && info.si_fd == copy &&
          fcntl(copy, F_GETOWN_EX, &now) == 0 && now.type == F_OWNER_TID);
}

}  // namespace
}  // namespace pecos::test::state
