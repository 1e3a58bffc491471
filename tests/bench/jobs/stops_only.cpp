// SPDX-License-Identifier: MIT
// stops-only COMMAND...: stops a program wherever a job would stop, and lets it go at once. No
// supervisor that hears of calls this way can cost less.
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job/trace/filter.hpp"
#include "job/trace/tracee.hpp"
#include "support/named_parts.hpp"

int main(int argc, char** argv) {
    using namespace pecos;
    using namespace pecos::job;
    return run_main("stops-only", [&] {
        if (argc < 2)
            fail(ErrorKind::invalid, "it needs a command");
        auto [gate, opener] = make_pipe();
        const pid_t first = checked(::fork(), "start a process");
        if (first == 0) {
            opener.close();
            static_cast<void>(gate.read_to_end(1));
            ::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
            install_call_filter(CallRules());
            ::execvp(argv[1], argv + 1);
            fail_errno("cannot run {}", argv[1]);
        }
        sigset_t child;
        sigemptyset(&child);
        sigaddset(&child, SIGCHLD);
        ::sigprocmask(SIG_BLOCK, &child, nullptr);
        Tracee(first, first).seize();
        opener.close();

        for (Waiter waiter;;) {
            const std::optional<Waiter::Event> event = waiter.next(std::chrono::hours(1));
            if (!event)
                continue;
            if (event->is_death() && event->tid == first)
                return WIFEXITED(event->status) ? WEXITSTATUS(event->status) : 1;
            Tracee(event->tid, event->tid)
                .resume(PTRACE_CONT, event->ptrace_event() == 0 ? event->signal() : 0);
        }
    });
}
