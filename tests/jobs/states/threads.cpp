// SPDX-License-Identifier: MIT
// Threads, and what the kernel keeps for each.
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/rseq.h>

#include "tests/jobs/states/state.hpp"

namespace pecos::test::state {
namespace {

thread_local volatile int own_number = 0;

PROGRAM(restored, threads_keep_identity) {
    constexpr int count = 20;
    const Meeting meeting;
    pthread_t threads[count];
    for (int i = 0; i < count; ++i) {
        threads[i] = start_thread([&meeting, i] {
            const pid_t id = gettid();
            char name[16];
            char later[16];
            std::snprintf(name, sizeof name, "worker) %d", i % 100);
            MUST(prctl(PR_SET_NAME, name));
            own_number = i;
            meeting.attend();
            if (spoiling())
                own_number = 0;
            MUST(prctl(PR_GET_NAME, later));
            CHECK(gettid() == id && own_number == i && std::strcmp(name, later) == 0);
        });
    }
    meeting.hold_over_crash(count);
    for (const pthread_t thread : threads)
        join(thread);
}

PROGRAM(restored, main_thread_has_exited) {
    if (!kernel_is_at_least(6, 9))
        skip("before Linux 6.9 the descriptors of such a process are out of reach");
    start_thread([first = pthread_self(), process = getpid(), id = gettid()] {
        join(first);
        const pid_t own = gettid();
        await_crash();
        CHECK(getpid() == process && gettid() == (spoiling() ? id : own));
        pass();
    });
    syscall(SYS_exit, 0);
}

PROGRAM(restored, exec_from_a_second_thread) {
    await_cut();
    join(start_thread([] { become("heap_stack_and_data"); }));
}

void make_mutex(pthread_mutex_t& mutex, int robustness, int protocol) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, robustness);
    pthread_mutexattr_setprotocol(&attributes, protocol);
    CHECK(pthread_mutex_init(&mutex, &attributes) == 0);
}

PROGRAM(restored, robust_futex) {
    auto& mutex = *reinterpret_cast<pthread_mutex_t*>(map(page, MAP_SHARED | MAP_ANONYMOUS));
    make_mutex(mutex, PTHREAD_MUTEX_ROBUST, PTHREAD_PRIO_NONE);
    const Meeting meeting;
    const pid_t owner = spawn([&] {
        CHECK(pthread_mutex_lock(&mutex) == 0);
        meeting.attend();
        if (spoiling())
            syscall(SYS_set_robust_list, nullptr, 24);
    });
    meeting.hold_over_crash();
    reap(owner);
    CHECK(pthread_mutex_trylock(&mutex) == EOWNERDEAD);
}

PROGRAM(restored, priority_inheriting_mutex) {
    static pthread_mutex_t mutex;
    static volatile bool released = false;
    make_mutex(mutex, PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_INHERIT);
    CHECK(pthread_mutex_lock(&mutex) == 0);
    const pthread_t waiter =
        start_thread([] { CHECK(pthread_mutex_lock(&mutex) == 0 && released); });
    await_crash();
    released = !spoiling();
    CHECK(pthread_mutex_unlock(&mutex) == 0);
    join(waiter);
}

rseq* own_rseq() {
    return reinterpret_cast<rseq*>(static_cast<char*>(__builtin_thread_pointer()) + __rseq_offset);
}

PROGRAM(restored, rseq_stays_registered) {
    if (__rseq_size == 0)
        skip("the C library does not use rseq");
    await_crash([] { syscall(SYS_rseq, own_rseq(), 32, RSEQ_FLAG_UNREGISTER, RSEQ_SIG); });
    CHECK_FAILS(syscall(SYS_rseq, own_rseq(), 32, 0, RSEQ_SIG), EBUSY);
}

PROGRAM(restored, rseq_section_is_aborted) {
    if (__rseq_size == 0)
        skip("the C library does not use rseq");
    // Only an abort ends the section. If a cut or a resume lets the thread back in without one, the
    // kernel has forgotten the section, and the thread finds itself inside with no descriptor.
    static volatile bool stop = false;
    const pthread_t thread = start_thread([] {
        while (!stop) {
            int escaped = 0;
            asm volatile(
                ".pushsection .data\n.balign 32\n1: .long 0, 0\n.quad 2f, 3f - 2f, "
                "4f\n.popsection\n"
                "lea 1b(%%rip), %%rax\nmov %%rax, %[section]\n"
                "2: cmpb $0, %[stop]\njne 4f\ncmpq $0, %[section]\njne 2b\n"
                "3: movl $1, %[escaped]\njmp 4f\n.long %c[signature]\n4:"
                : [section] "+m"(own_rseq()->rseq_cs), [escaped] "+m"(escaped)
                : [stop] "m"(stop), [signature] "i"(RSEQ_SIG)
                : "rax", "cc");
            CHECK(escaped == 0);
        }
    });
    await_crash([&] {
        auto* other = reinterpret_cast<volatile rseq*>(thread + __rseq_offset);
        for (int i = 0; i < 500; ++i, nap())
            other->rseq_cs = 0;
    });
    stop = true;
    join(thread);
}

PROGRAM(restored, niceness_of_a_thread) {
    const Meeting meeting;
    const int own = getpriority(PRIO_PROCESS, 0);
    if (own > 17)
        skip("the tests already run at the lowest priority");
    const pthread_t thread = start_thread([&] {
        MUST(setpriority(PRIO_PROCESS, 0, own + 1));
        meeting.attend();
        if (spoiling())
            setpriority(PRIO_PROCESS, 0, own + 2);
        CHECK(getpriority(PRIO_PROCESS, 0) == own + 1);
    });
    meeting.hold_over_crash();
    join(thread);
    CHECK(getpriority(PRIO_PROCESS, 0) == own);
}

PROGRAM(restored, affinity) {
    cpu_set_t all;
    cpu_set_t one{};
    MUST(sched_getaffinity(0, sizeof all, &all));
    if (CPU_COUNT(&all) == 1)
        skip("there is only one CPU");
    CPU_SET(sched_getcpu(), &one);
    MUST(sched_setaffinity(0, sizeof one, &one));
    await_crash([&] { sched_setaffinity(0, sizeof all, &all); });
    MUST(sched_getaffinity(0, sizeof all, &all));
    CHECK(CPU_EQUAL(&all, &one));
}

}  // namespace
}  // namespace pecos::test::state
