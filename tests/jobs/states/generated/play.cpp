// SPDX-License-Identifier: MIT
// The turns, and the births and ends of processes.
#include "tests/jobs/states/generated/play.hpp"

#include <linux/futex.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <algorithm>
#include <vector>

namespace pecos::test::state::generated {

Commons* commons = nullptr;
int self = 0;
std::array<Handle, 14> handles;

void observe(const char* what, long one, long two) {
    dprintf(STDOUT_FILENO, "%ld %d %s %ld %ld\n", commons->step, self, what, one, two);
}

long outcome(long result) {
    return result < 0 ? -errno : result;
}

long digest_of(const void* bytes, std::size_t size) {
    std::uint64_t sum = size;
    for (std::size_t i = 0; i < size; ++i)
        sum = sum * 1099511628211 + static_cast<const unsigned char*>(bytes)[i];
    return static_cast<long>(sum >> 32);
}

void close_handle(Handle& handle) {
    if (handle.type == Type::none)
        return;
    --flow_from(handle).holders;
    close(handle.fd);
    handle = {};
}

void put_handle(Handle& place, Handle handle) {
    ++flow_from(handle).holders;
    close_handle(place);
    place = handle;
}

namespace {

void give_turn_to(int actor) {
    commons->turn = actor;
    syscall(SYS_futex, &commons->turn, FUTEX_WAKE, INT32_MAX, nullptr);
}

void await_turn() {
    for (int now = 0; (now = commons->turn) != self;)
        syscall(SYS_futex, &commons->turn, FUTEX_WAIT, now, nullptr);
    if (const int leaver = std::exchange(commons->leaver, 0); leaver != 0) {
        siginfo_t how{};
        MUST(waitid(P_PID, commons->actors[leaver].pid, &how, WEXITED | WNOWAIT));
    }
}

void reap_child(int child) {
    int status = 0;
    MUST(waitpid(commons->actors[child].pid, &status, 0));
    commons->actors[child].state = Actor::absent;
    observe("reaped", child, status);
}

void fork_or_reap() {
    const int other = static_cast<int>(below(commons->actors.size()));
    Actor& actor = commons->actors[other];
    if (actor.state == Actor::zombie && actor.parent == self)
        reap_child(other);
    if (actor.state != Actor::absent || below(2) == 0)
        return;
    for (const Handle& handle : handles)
        flow_from(handle).holders += handle.type != Type::none;
    actor = {0, self, Actor::alive};
    if (const pid_t child = MUST(fork()); child != 0) {
        actor.pid = child;
        return;
    }
    self = other;
    forget_timers();
    await_turn();
}

/// Unless it has children.
void leave() {
    if (self == 0 || std::ranges::any_of(commons->actors, [](const Actor& actor) {
            return actor.state != Actor::absent && actor.parent == self;
        }))
        return;
    std::ranges::for_each(handles, close_handle);
    const int status = static_cast<int>(below(100));
    commons->actors[self].state = Actor::zombie;
    commons->leaver = self;
    give_turn_to(commons->actors[self].parent);
    _exit(status);
}

/// A seed leaves some moves out and favours others, so that programs differ in kind.
std::vector<void (*)()> choose_moves() {
    static constexpr Move own[]{{3, fork_or_reap}, {1, leave}};
    std::vector<void (*)()> bag;
    for (const auto some : {std::span<const Move>(own), moves_on_memory(), moves_that_open(),
                            moves_on_descriptors(), moves_on_the_process()}) {
        for (const Move& move : some)
            bag.insert(bag.end(), move.weight * commons->random.among<std::size_t>({0, 1, 1, 1, 3}),
                       move.make);
    }
    return bag;
}

void wind_up() {
    for (int other = 1; other < std::ssize(commons->actors); ++other) {
        if (commons->actors[other].state == Actor::zombie && commons->actors[other].parent == self)
            reap_child(other);
    }
    leave();
    if (self != 0 || std::ranges::count(commons->actors, Actor::absent, &Actor::state) + 1 !=
                         std::ssize(commons->actors))
        return;
    MUST(semctl(commons->semaphores, 0, IPC_RMID));
    MUST(msgctl(commons->queue, IPC_RMID, nullptr));
    observe("ended", 0);
    _exit(0);
}

/// generated SEED STEPS. It dawdles while there is a file "slow".
PROGRAM(tool, generated) {
    const long steps = std::atol(arguments[1]);
    commons = new (map(sizeof(Commons), MAP_SHARED | MAP_ANONYMOUS))
        Commons{player::Random(std::strtoull(arguments[0], nullptr, 10)),
                {},
                0,
                0,
                {},
                0,
                0,
                0,
                static_cast<std::uint32_t>(now()),
                {}};
    commons->actors[0] = {getpid(), -1, Actor::alive};
    commons->semaphores = MUST(semget(IPC_PRIVATE, 3, 0600));
    commons->queue = MUST(msgget(IPC_PRIVATE, 0600));
    for (const int signal : {SIGPIPE, SIGUSR1, SIGRTMIN, SIGRTMIN + 1})
        block(signal);
    const std::vector<void (*)()> moves = choose_moves();
    for (;; await_turn()) {
        if (++commons->step > steps)
            wind_up();
        else
            moves[below(moves.size())]();
        if (access("slow", F_OK) == 0)
            usleep(100);
        if (const std::size_t next = below(4 * commons->actors.size());
            next < commons->actors.size() && commons->actors[next].state == Actor::alive)
            give_turn_to(static_cast<int>(next));
    }
}

}  // namespace
}  // namespace pecos::test::state::generated
