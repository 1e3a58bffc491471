// SPDX-License-Identifier: MIT
// Programs that never hold still, so that cuts fall inside whatever they do.
#include <semaphore.h>
#include <spawn.h>
#include <sys/ioctl.h>
#include <sys/random.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/timerfd.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

/// Repeats `round` through three crashes. It is told when to go wrong, for the control.
template <typename Round>
void keep_doing(const Round& round) {
    volatile bool stop = false;
    // The stepper must be born with them blocked, or it could run a handler beside this thread.
    sigset_t all, usual;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &usual);
    const pthread_t stepper = start_thread([&] {
        for (int i = 0; i < 3; ++i)
            await_crash();
        stop = true;
    });
    pthread_sigmask(SIG_SETMASK, &usual, nullptr);
    while (!stop)
        round(false);
    join(stepper);
    round(spoiling());
    round(false);
}

PROGRAM(busy, forking) {
    char* bytes = map(16 * page);
    std::uint64_t seed = 0;
    keep_doing([&](bool harm) {
        fill(bytes, 16 * page, ++seed);
        reap(spawn([&] { CHECK(holds(bytes, 16 * page, seed + harm)); }));
    });
}

PROGRAM(busy, vforking) {
    keep_doing([](bool harm) {
        static volatile int written_by_child;
        written_by_child = 0;
        // Half of the time goes by with the parent held in vfork.
        const pid_t child = harm ? fork() : vfork();  // NOLINT(bugprone-unsafe-functions)
        if (child == 0) {
            nap();
            written_by_child = 1;
            _exit(0);
        }
        CHECK(written_by_child == 1);
        reap(child);
        nap();
    });
}

PROGRAM(tool, exit_at_once) {
    _exit(std::atoi(arguments[0]));
}

PROGRAM(busy, spawning) {
    keep_doing([](bool harm) {
        const char* command[] = {"job-state", "exit_at_once", harm ? "1" : "0", nullptr};
        pid_t child = 0;
        CHECK(posix_spawn(&child, "/proc/self/exe", nullptr, nullptr, const_cast<char**>(command),
                          environ) == 0);
        reap(child);
        CHECK(posix_spawn(&child, "/no/such/program", nullptr, nullptr, const_cast<char**>(command),
                          environ) == ENOENT);
    });
}

PROGRAM(busy, starting_threads) {
    keep_doing([](bool harm) {
        int sum = harm;
        pthread_t threads[4];
        for (auto& thread : threads)
            thread = start_thread([&] { __atomic_add_fetch(&sum, 1, __ATOMIC_SEQ_CST); });
        for (const auto thread : threads)
            join(thread);
        CHECK(sum == 4);
    });
}

PROGRAM(busy, remapping) {
    constexpr std::size_t slots = 64;
    constexpr std::size_t size = 8 * page;
    constexpr int flags = MAP_PRIVATE | MAP_ANONYMOUS;
    char* arena = map(slots * size);
    // What each slot holds; 0 stands for zeros.
    std::uint64_t seeds[slots] = {};
    std::uint64_t next_seed = 0;
    const auto check = [&](std::size_t slot) {
        char* bytes = arena + slot * size;
        CHECK(seeds[slot] == 0 ? is_zero(bytes, size) : holds(bytes, size, seeds[slot]));
    };
    keep_doing([&](bool harm) {
        const std::size_t slot = std::rand() % slots;
        const std::size_t other = (slot + 1 + std::rand() % (slots - 1)) % slots;
        char* bytes = arena + slot * size;
        check(slot);
        switch (std::rand() % 5) {
            case 0:
                MUST(madvise(bytes, size, MADV_DONTNEED));
                seeds[slot] = 0;
                break;
            case 1:
                CHECK(mremap(bytes, size, size, MREMAP_MAYMOVE | MREMAP_FIXED,
                             arena + other * size) != MAP_FAILED);
                seeds[other] = seeds[slot];
                [[fallthrough]];
            case 2:
                map(size, flags, -1, bytes);
                seeds[slot] = 0;
                break;
            default:
                fill(bytes, size, seeds[slot] = ++next_seed);
        }
        seeds[slot] += harm;
        // Most slots must sit through a cut untouched.
        usleep(100);
    });
    for (std::size_t slot = 0; slot < slots; ++slot)
        check(slot);
}

PROGRAM(busy, signalling) {
    static volatile int received = 0;
    struct sigaction action {};
    action.sa_flags = SA_SIGINFO | SA_RESTART;
    action.sa_sigaction = [](int, siginfo_t* info, void*) {
        CHECK(info->si_value.sival_int == received);
        received = received + 1;
    };
    MUST(sigaction(SIGRTMIN, &action, nullptr));
    keep_doing([](bool harm) {
        const int first = received;
        reap(spawn([&] {
            for (int i = harm; i < 50; ++i)
                MUST(sigqueue(getppid(), SIGRTMIN, {first + i}));
        }));
        CHECK(received == first + 50);
    });
}

PROGRAM(busy, waiting_for_timers) {
    const sigset_t alarm = block(SIGALRM), own = block(SIGRTMIN);
    const int descriptor = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
    sigevent event{};
    event.sigev_signo = SIGRTMIN;
    timer_t timer{};
    MUST(timer_create(CLOCK_MONOTONIC, &event, &timer));
    long microseconds = 0;
    keep_doing([&](bool harm) {
        // Each must fire exactly once, before, in or after any cut.
        microseconds = microseconds % 997 + 37;
        const itimerval coarse{{}, {0, microseconds}};
        const itimerspec fine{{}, {0, microseconds * 1000}};
        MUST(setitimer(ITIMER_REAL, &coarse, nullptr));
        MUST(timer_settime(timer, 0, &fine, nullptr));
        MUST(timerfd_settime(descriptor, 0, &fine, nullptr));
        std::uint64_t ticks = 0;
        CHECK(read(descriptor, &ticks, 8) == 8 && ticks + harm == 1);
        const timespec at_once{};
        for (const sigset_t& signal : {alarm, own}) {
            MUST(sigwaitinfo(&signal, nullptr));
            CHECK_FAILS(sigtimedwait(&signal, nullptr, &at_once), EAGAIN);
        }
    });
}

PROGRAM(busy, following_periodic_timers) {
    const sigset_t alarm = block(SIGALRM), own = block(SIGRTMIN);
    sigevent event{};
    event.sigev_signo = SIGRTMIN;
    timer_t timer{};
    MUST(timer_create(CLOCK_MONOTONIC, &event, &timer));
    const itimerval coarse{{0, 170}, {0, 170}};
    const itimerspec fine{{0, 130'000}, {0, 130'000}};
    MUST(setitimer(ITIMER_REAL, &coarse, nullptr));
    MUST(timer_settime(timer, 0, &fine, nullptr));
    keep_doing([&](bool harm) {
        MUST(sigwaitinfo(&alarm, nullptr));
        CHECK(sigwaitinfo(&own, nullptr) == SIGRTMIN + harm);
    });
}

PROGRAM(busy, handling_faults) {
    static char* guarded = map(page);
    static volatile int faults = 0;
    handle(SIGSEGV, [](int) {
        faults = faults + 1;
        mprotect(guarded, page, PROT_READ | PROT_WRITE);
    });
    keep_doing([](bool harm) {
        const int before = faults;
        CHECK(*static_cast<volatile char*>(guarded) == static_cast<char>(before));
        MUST(mprotect(guarded, page, harm ? PROT_WRITE : PROT_NONE));
        *static_cast<volatile char*>(guarded) = static_cast<char>(before + 1);
        CHECK(faults == before + 1);
    });
}

/// The writer calls `between` after each block.
void stream_through(int in, int out, void (*between)(int out, std::uint64_t block) = nullptr) {
    constexpr ssize_t size = 100'000;
    char* bytes = map(size);
    const pid_t writer = spawn([&] {
        close(in);
        for (std::uint64_t seed = 0;; ++seed) {
            fill(bytes, size, seed);
            CHECK(write(out, bytes, size) == size);
            if (between != nullptr)
                between(out, seed);
        }
    });
    close(out);
    std::uint64_t seed = 0;
    keep_doing([&](bool harm) {
        for (ssize_t done = harm; done < size;) {
            const ssize_t got = read(in, bytes + done, size - done);
            CHECK(got > 0);
            done += got;
        }
        CHECK(holds(bytes, size, seed++));
    });
    kill(writer, SIGKILL);
}

PROGRAM(busy, streaming_through_a_pipe) {
    const Pipe pipe;
    stream_through(pipe.in, pipe.out);
}

PROGRAM(busy, streaming_through_a_socket_pair) {
    const SocketPair pair;
    stream_through(pair.near, pair.far);
}

PROGRAM(busy, streaming_through_tcp) {
    const SocketPair pair = SocketPair::over_tcp();
    // No cut is taken while the sender is backed up, so it must not be so all the time.
    stream_through(pair.near, pair.far, [](int out, std::uint64_t block) {
        for (int queued = block % 64 == 0; queued != 0; nap())
            MUST(ioctl(out, TIOCOUTQ, &queued));
    });
}

PROGRAM(busy, taking_turns_over_tcp) {
    // Here the kernel delays each acknowledgement, so the last message is never known to be there.
    const SocketPair pair = SocketPair::over_tcp();
    keep_doing([&](bool harm) {
        put(pair.near, harm ? "pang" : "ping");
        CHECK(gives(pair.far, "ping"));
        put(pair.far, "pong");
        CHECK(gives(pair.near, "pong"));
    });
}

PROGRAM(busy, long_reads_from_the_kernel) {
    // These give up early, with a short count, as soon as a signal seems to be pending.
    constexpr ssize_t size = 2 * mebibyte;
    char* bytes = map(size);
    const int zeros = MUST(open("/dev/zero", O_RDONLY));
    const int noise = MUST(open("/dev/urandom", O_RDONLY));
    keep_doing([&](bool harm) {
        CHECK(read(zeros, bytes, size - harm) == size);
        CHECK(read(noise, bytes, size) == size);
        CHECK(getrandom(bytes, size, 0) == size);
    });
}

PROGRAM(busy, appending_to_a_closed_file) {
    off_t size = 0;
    keep_doing([&](bool harm) {
        const int fd = MUST(open("log", O_WRONLY | O_CREAT | O_APPEND, 0600));
        put(fd, harm ? "line\nline\n" : "line\n");
        CHECK(lseek(fd, 0, SEEK_CUR) == (size += 5));
        close(fd);
        usleep(200);
    });
}

PROGRAM(busy, making_semaphores) {
    // As Python's multiprocessing does for each of its locks.
    std::uint64_t own = 0;
    MUST(getrandom(&own, sizeof own, 0));
    char name[48];
    std::snprintf(name, sizeof name, "/job-state-%lx", own);
    keep_doing([&](bool harm) {
        sem_t* semaphore = sem_open(name, O_CREAT | O_EXCL, 0600, harm ? 0 : 1);
        CHECK(semaphore != SEM_FAILED);
        MUST(sem_unlink(name));
        MUST(sem_trywait(semaphore));
        MUST(sem_close(semaphore));
    });
}

/// Over old bytes, so that what is left of a copy at a cut must be taken back like any write.
PROGRAM(busy, copying_over_a_file) {
    constexpr std::size_t size = 4 * mebibyte;
    const int from = file_with("from", ""), to = file_with("to", "");
    char* bytes = map(size);
    std::uint64_t seed = 0;
    keep_doing([&](bool harm) {
        CHECK(seed == 0 || (pread(to, bytes, size, 0) == size && holds(bytes, size, seed)));
        fill(bytes, size, ++seed);
        CHECK(pwrite(from, bytes, size - harm, 0) > 0);
        MUST(lseek(to, 0, SEEK_SET));
        off_t at = 0;
        CHECK((seed % 2 == 0 ? sendfile(to, from, &at, size)
                             : copy_file_range(from, &at, to, nullptr, size, 0)) == size);
    });
}

PROGRAM(busy, making_new_files) {
    int count = 0;
    keep_doing([&](bool harm) {
        char name[32];
        std::snprintf(name, sizeof name, "part-%d", harm ? 0 : count++);
        MUST(mkdir(name, 0700));
        std::strncat(name, "/file", 6);
        close(file_with(name, "text"));
        nap();
    });
}

}  // namespace
}  // namespace pecos::test::state
