// SPDX-License-Identifier: MIT
// A random program, which prints all that it observes. What it prints depends on its seed alone.
//
// Its processes take turns, so that none races with another. It keeps to limits within which the
// kernel's answers do not depend on time, or on how buffers happen to be packed.
#pragma once

#include <array>
#include <atomic>
#include <span>
#include <tuple>
#include <utility>

#include "tests/jobs/random.hpp"
#include "tests/jobs/states/state.hpp"

namespace pecos::test::state::generated {

enum class Type {
    none,
    pipe,
    pair,
    tcp,
    udp,
    master,
    terminal,
    eventfd,
    timerfd,
    signalfd,
    epoll,
    inotify,
    memfd
};

struct Handle {
    Type type = Type::none;
    int fd = -1;
    /// Which end of which channel.
    int channel = 0, end = 0;
};

/// What has been written to one end of a channel.
struct Flow {
    static constexpr int most_writes = 9;

    int holders, writes;
    /// Where the kernel delivers in its own time: bytes, or else lines or datagrams.
    std::uint64_t sent, taken;
    /// The descriptors on their way.
    std::array<Handle, most_writes> passed;
    int passed_in, passed_out;
};

struct Actor {
    pid_t pid;
    int parent;
    enum { absent, alive, zombie } state;
};

/// In memory that all its processes share.
struct Commons {
    player::Random random;
    std::atomic<int> turn;
    long step;
    /// An actor that has ended, for its parent to wait for.
    int leaver;
    std::array<Actor, 4> actors;
    int semaphores, queue;
    int channels;
    std::uint32_t host;
    std::array<std::array<Flow, 2>, 1024> flows;
};

extern Commons* commons;
extern int self;
extern std::array<Handle, 14> handles;

inline std::size_t below(std::size_t limit) {
    return commons->random.below(limit);
}
inline Handle& any_handle() {
    return handles[below(handles.size())];
}
inline Flow& flow_from(const Handle& handle) {
    return commons->flows[handle.channel][handle.end];
}
inline Flow& flow_to(const Handle& handle) {
    return commons->flows[handle.channel][1 - handle.end];
}

void observe(const char* what, long one, long two = 0);
/// The result of a system call, or its negative errno.
long outcome(long result);
long digest_of(const void* bytes, std::size_t size);

/// Closes what was there.
void put_handle(Handle& place, Handle handle);
void close_handle(Handle& handle);

struct Move {
    int weight;
    void (*make)();
};
std::span<const Move> moves_on_memory(), moves_that_open(), moves_on_descriptors(),
    moves_on_the_process();
/// A child has none of its parent's.
void forget_timers();

}  // namespace pecos::test::state::generated
