// SPDX-License-Identifier: MIT
// Small programs that each set up one kind of state, are interrupted, and verify it.
//
// A program prints "cut N TOKEN" or "crash N TOKEN", and goes on once the file "step-N" exists. The
// test makes that file after it has waited for a cut, or killed the job. The token is random, so
// "passed TOKEN" shows that this is the run that began. A failed check, in any process, prints
// "FAILED" on the standard error.
#pragma once

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
#include <cerrno>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <initializer_list>

/// The kinds are:
///   restored         must come back;
///   privileged       the same, and needs root;
///   blocking         must neither notice cuts nor a crash, in a system call;
///   busy             must come back from a cut at any instant of constant change;
///   unusual          must come back or be refused, and never come back wrong;
///   unusual_as_root  the same, and needs root;
///   unrestorable     must be refused from its first step to its second;
///   tool             is run by a test or benchmark of its own.
#define PROGRAM(kind, name)                                   \
    void name##_program();                                    \
    const Program name##_entry(#kind, #name, name##_program); \
    void name##_program()

#define CHECK(condition) ((condition) ? void() : failed(__FILE__, __LINE__, #condition))
/// The result of a system call, which must not be -1.
#define MUST(call) not_minus_one((call), __FILE__, __LINE__, #call)
#define CHECK_FAILS(call, code) CHECK((call) == -1 && errno == (code))

namespace pecos::test::state {

inline constexpr std::size_t page = 4096;
inline constexpr std::size_t mebibyte = 1 << 20;
inline constexpr std::int64_t millisecond = 1'000'000;

struct Program {
    Program(const char* kind, const char* name, void (*body)()) noexcept;

    const char* kind;
    const char* name;
    void (*body)();
    const Program* next;
};

/// What follows the program's name on the command line.
extern char** arguments;

[[noreturn]] void failed(const char* file, int line, const char* what);
[[noreturn]] void skip(const char* reason);
/// Ends the program as returning from it does.
[[noreturn]] void pass();
/// Runs another of these programs in this process, as part of the same run.
[[noreturn]] void become(const char* name);
/// Call it after chroot() to the folder that the program started in.
void start_folder_became_root();

template <typename T>
T not_minus_one(T result, const char* file, int line, const char* what) {
    if (result == static_cast<T>(-1))
        failed(file, line, what);
    return result;
}

/// Returns once a cut has been persisted that was taken during the call.
void await_cut();
/// Returns in a resumed job.
void await_crash();
/// Whether SPOIL is in the environment: the control, which shows that a program can fail.
bool spoiling();

/// `spoil` does the kind of harm that a faulty resume would.
template <typename Spoil>
void await_crash(const Spoil& spoil) {
    await_crash();
    if (spoiling())
        spoil();
}

/// Every word depends on the seed and on its place.
void fill(void* bytes, std::size_t size, std::uint64_t seed);
bool holds(const void* bytes, std::size_t size, std::uint64_t seed);
bool is_zero(const void* bytes, std::size_t size);
char* map(std::size_t size, int flags = MAP_PRIVATE | MAP_ANONYMOUS, int fd = -1,
          void* at = nullptr);
/// Whether touching this byte is a fault.
bool read_faults(const void* byte);
bool write_faults(void* byte);

void put(int fd, const char* text);
/// Whether one read gives just this.
bool gives(int fd, const char* text);
bool readable(int fd);
/// A new file, open for reading and writing at its start.
int file_with(const char* path, const char* text);
bool file_holds(const char* path, const char* text);

std::int64_t now(clockid_t clock = CLOCK_MONOTONIC);
bool kernel_is_at_least(int major, int minor);
void nap();
void handle(int signal, void (*handler)(int), int flags = 0);
sigset_t only(int signal);
/// Returns the set that it has added to this thread's mask.
sigset_t block(int signal);

struct Pipe {
    explicit Pipe(int flags = 0);
    int in;
    int out;
};

struct SocketPair {
    explicit SocketPair(int type = SOCK_STREAM);
    SocketPair(int near, int far) : near(near), far(far) {}
    static SocketPair over_tcp();

    int near;
    int far;
};

/// At a port of the kernel's choice.
int bound_to_loopback(int type);
/// A new socket, connected to where `listener` is bound.
int connect_to(int listener);

/// Holds other threads or processes until the first has been through its crash.
class Meeting {
public:
    void attend() const;
    void gather(int count = 1) const;
    void dismiss(int count = 1) const;
    /// gather(), await_crash() and dismiss().
    void hold_over_crash(int count = 1) const;

private:
    Pipe arrivals_;
    Pipe departures_;
};

template <typename Body>
pid_t spawn(const Body& body) {
    const pid_t pid = MUST(fork());
    if (pid == 0) {
        body();
        _exit(0);
    }
    return pid;
}

/// Checks that the child exits with 0.
void reap(pid_t pid);

template <typename Body>
pthread_t start_thread(const Body& body) {
    pthread_t thread{};
    const auto run = [](void* copy) -> void* {
        (*static_cast<Body*>(copy))();
        delete static_cast<Body*>(copy);
        return nullptr;
    };
    CHECK(pthread_create(&thread, nullptr, run, new Body(body)) == 0);
    return thread;
}

void join(pthread_t thread);

}  // namespace pecos::test::state
