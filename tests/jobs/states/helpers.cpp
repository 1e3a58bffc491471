// SPDX-License-Identifier: MIT
#include <netinet/in.h>
#include <poll.h>
#include <sys/utsname.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

std::uint64_t word_at(std::size_t index, std::uint64_t seed) {
    return (index + 1) * 0x9e3779b97f4a7c15 ^ seed * 0xbf58476d1ce4e5b9;
}

template <typename Touch>
bool touch_faults(const Touch& touch) {
    const pid_t child = spawn([&] {
        handle(SIGSEGV, [](int) { _exit(1); });
        handle(SIGBUS, [](int) { _exit(1); });
        touch();
    });
    int status = 0;
    MUST(waitpid(child, &status, 0));
    return status != 0;
}

}  // namespace

void fill(void* bytes, std::size_t size, std::uint64_t seed) {
    for (std::size_t i = 0; i < size / 8; ++i)
        static_cast<volatile std::uint64_t*>(bytes)[i] = word_at(i, seed);
}

bool holds(const void* bytes, std::size_t size, std::uint64_t seed) {
    for (std::size_t i = 0; i < size / 8; ++i) {
        if (static_cast<const volatile std::uint64_t*>(bytes)[i] != word_at(i, seed))
            return false;
    }
    return true;
}

bool is_zero(const void* bytes, std::size_t size) {
    for (std::size_t i = 0; i < size / 8; ++i) {
        if (static_cast<const volatile std::uint64_t*>(bytes)[i] != 0)
            return false;
    }
    return true;
}

char* map(std::size_t size, int flags, int fd, void* at) {
    void* bytes = mmap(at, size, PROT_READ | PROT_WRITE, at ? flags | MAP_FIXED : flags, fd, 0);
    CHECK(bytes != MAP_FAILED);
    return static_cast<char*>(bytes);
}

bool read_faults(const void* byte) {
    return touch_faults([&] { (void)*static_cast<const volatile char*>(byte); });
}

bool write_faults(void* byte) {
    return touch_faults([&] { *static_cast<volatile char*>(byte) = 1; });
}

void put(int fd, const char* text) {
    CHECK(write(fd, text, std::strlen(text)) == static_cast<ssize_t>(std::strlen(text)));
}

bool gives(int fd, const char* text) {
    char got[4096];
    const ssize_t size = read(fd, got, sizeof got);
    return size == static_cast<ssize_t>(std::strlen(text)) && std::memcmp(got, text, size) == 0;
}

bool readable(int fd) {
    pollfd wanted{fd, POLLIN, 0};
    return MUST(poll(&wanted, 1, 0)) == 1 && (wanted.revents & POLLIN) != 0;
}

int file_with(const char* path, const char* text) {
    const int fd = MUST(open(path, O_RDWR | O_CREAT | O_EXCL, 0644));
    put(fd, text);
    MUST(lseek(fd, 0, SEEK_SET));
    return fd;
}

bool file_holds(const char* path, const char* text) {
    const int fd = MUST(open(path, O_RDONLY));
    const bool same = gives(fd, text);
    close(fd);
    return same;
}

std::int64_t now(clockid_t clock) {
    timespec time{};
    MUST(clock_gettime(clock, &time));
    return time.tv_sec * 1000 * millisecond + time.tv_nsec;
}

bool kernel_is_at_least(int major, int minor) {
    utsname system{};
    int found[2] = {};
    CHECK(uname(&system) == 0 && std::sscanf(system.release, "%d.%d", found, found + 1) == 2);
    return found[0] > major || (found[0] == major && found[1] >= minor);
}

void nap() {
    const timespec time{0, 2 * millisecond};
    nanosleep(&time, nullptr);
}

void handle(int signal, void (*handler)(int), int flags) {
    struct sigaction action {};
    action.sa_handler = handler;
    action.sa_flags = flags;
    MUST(sigaction(signal, &action, nullptr));
}

sigset_t only(int signal) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    return set;
}

sigset_t block(int signal) {
    const sigset_t set = only(signal);
    CHECK(pthread_sigmask(SIG_BLOCK, &set, nullptr) == 0);
    return set;
}

Pipe::Pipe(int flags) {
    int ends[2];
    MUST(pipe2(ends, flags));
    in = ends[0];
    out = ends[1];
}

SocketPair::SocketPair(int type) {
    int ends[2];
    MUST(socketpair(AF_UNIX, type, 0, ends));
    near = ends[0];
    far = ends[1];
}

SocketPair SocketPair::over_tcp() {
    const int listener = bound_to_loopback(SOCK_STREAM);
    MUST(listen(listener, 1));
    const int near = connect_to(listener);
    const int far = MUST(accept(listener, nullptr, nullptr));
    close(listener);
    return {near, far};
}

int bound_to_loopback(int type) {
    const int fd = MUST(socket(AF_INET, type, 0));
    const sockaddr_in loopback{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
    MUST(bind(fd, reinterpret_cast<const sockaddr*>(&loopback), sizeof loopback));
    return fd;
}

int connect_to(int listener) {
    sockaddr address{};
    socklen_t size = sizeof address;
    MUST(getsockname(listener, &address, &size));
    const int fd = MUST(socket(AF_INET, SOCK_STREAM, 0));
    MUST(connect(fd, &address, size));
    return fd;
}

void Meeting::attend() const {
    put(arrivals_.out, ".");
    // After a failure nobody will dismiss it, so it also leaves when the test stops listening.
    pollfd watched[]{{departures_.in, POLLIN, 0}, {STDERR_FILENO, 0, 0}};
    if (poll(watched, 2, -1) == 1 && (watched[1].revents & POLLERR) != 0)
        _exit(1);
    char byte = 0;
    CHECK(read(departures_.in, &byte, 1) == 1);
}

void Meeting::gather(int count) const {
    for (char byte = 0; count > 0; --count)
        CHECK(read(arrivals_.in, &byte, 1) == 1);
}

void Meeting::dismiss(int count) const {
    for (; count > 0; --count)
        put(departures_.out, ".");
}

void Meeting::hold_over_crash(int count) const {
    gather(count);
    await_crash();
    dismiss(count);
}

void reap(pid_t pid) {
    int status = -1;
    CHECK(waitpid(pid, &status, 0) > 0);
    CHECK(status == 0);
}

void join(pthread_t thread) {
    CHECK(pthread_join(thread, nullptr) == 0);
}

}  // namespace pecos::test::state
