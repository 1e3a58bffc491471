// SPDX-License-Identifier: MIT
#include "job/run/front.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job/trace/procfs.hpp"

namespace pecos::job {
namespace {

struct Order {
    enum Kind { pass_signals_on, stop, end, leave } kind;
    int value;
};

void send_order(const FileDescriptor& link, Order order) {
    ::send(link.get(), &order, sizeof order, MSG_NOSIGNAL);
}

/// Lets one blocked signal have its effect.
void suffer(int signal) {
    sigset_t only;
    sigemptyset(&only);
    sigaddset(&only, signal);
    ::raise(signal);
    ::sigprocmask(SIG_UNBLOCK, &only, nullptr);
    ::sigprocmask(SIG_BLOCK, &only, nullptr);
}

[[noreturn]] void end_as(int wait_status) {
    if (WIFSIGNALED(wait_status)) {
        // The job has left a core of its own, if one is wanted.
        ::prctl(PR_SET_DUMPABLE, 0);
        ::signal(WTERMSIG(wait_status), SIG_DFL);
        suffer(WTERMSIG(wait_status));
    }
    ::_exit(WIFSIGNALED(wait_status) ? 128 + WTERMSIG(wait_status) : WEXITSTATUS(wait_status));
}

[[noreturn]] void be_the_front(const FileDescriptor& link, pid_t supervisor, const sigset_t& all) {
    // A pipe must close when the job closes it.
    ::close_range(0, link.get() - 1, 0);
    ::close_range(link.get() + 1, UINT32_MAX, 0);
    const FileDescriptor signals(::signalfd(-1, &all, 0), "a signalfd");
    bool passes_on = false;
    std::optional<int> job_status;
    for (;;) {
        std::array<pollfd, 2> ready{{{link.get(), POLLIN, 0}, {signals.get(), POLLIN, 0}}};
        ::poll(ready.data(), ready.size(), -1);
        if (ready[0].revents != 0) {
            Order order{};
            const ssize_t size = ::recv(link.get(), &order, sizeof order, 0);
            // This comes first if it closed with signals unread.
            if (size < 0 && errno == ECONNRESET)
                continue;
            if (size <= 0)
                break;
            passes_on = true;
            if (order.kind == Order::stop)
                suffer(order.value);
            else if (order.kind == Order::end)
                job_status = order.value;
            else if (order.kind == Order::leave)
                end_as(order.value);
        } else if (signalfd_siginfo info{}; ::read(signals.get(), &info, sizeof info) > 0) {
            const auto signal = static_cast<int>(info.ssi_signo);
            if (!passes_on)
                suffer(signal);
            else if (signal != SIGCHLD)
                ::send(link.get(), &signal, sizeof signal, MSG_NOSIGNAL | MSG_DONTWAIT);
        }
    }
    int own_status = 0;
    ::waitpid(supervisor, &own_status, 0);
    end_as(job_status.value_or(own_status));
}

/// So that no file of ours takes the number of one that the caller has closed.
void fill_standard_descriptors() {
    for (int number = 0; number <= STDERR_FILENO; ++number) {
        if (::fcntl(number, F_GETFD) < 0)
            ::open("/dev/null", O_RDWR | O_CLOEXEC);
    }
}

}  // namespace

void Inheritance::apply() const {
    ::setrlimit(RLIMIT_NOFILE, &open_files);
    ::sigaction(SIGCHLD, &on_child, nullptr);
    ::sigprocmask(SIG_SETMASK, &blocked, nullptr);
}

void Front::run(const std::function<int(Front&)>& supervise) {
    fill_standard_descriptors();
    Inheritance inheritance{};
    sigset_t all;
    sigfillset(&all);
    ::sigprocmask(SIG_BLOCK, &all, &inheritance.blocked);
    const struct sigaction by_default {};
    ::sigaction(SIGCHLD, &by_default, &inheritance.on_child);
    ::getrlimit(RLIMIT_NOFILE, &inheritance.open_files);
    const rlimit most{inheritance.open_files.rlim_max, inheritance.open_files.rlim_max};
    ::setrlimit(RLIMIT_NOFILE, &most);

    Ends ends = make_socket_pair(SOCK_SEQPACKET);
    auto& [front_end, supervisor_end] = ends;
    const pid_t front_pid = ::getpid();
    std::fflush(nullptr);
    if (const pid_t supervisor = checked(::fork(), "start the supervisor"); supervisor != 0) {
        supervisor_end.close();
        be_the_front(front_end, supervisor, all);
    }

    front_end.close();
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (::getppid() != front_pid)
        ::_exit(1);
    // Not "pecos": a signal that both processes get is taken to have reached the job too.
    ::prctl(PR_SET_NAME, "job-supervisor");
    Front front(std::move(supervisor_end), inheritance, front_pid);
    ::_exit(run_main("pecos", [&] {
        const int status = supervise(front);
        send_order(front.link_, {Order::end, status});
        return 0;
    }));
}

int Front::take_signal() {
    int signal = 0;
    return ::recv(link_.get(), &signal, sizeof signal, MSG_DONTWAIT) > 0 ? signal : 0;
}

void Front::pass_signals_on() {
    send_order(link_, {Order::pass_signals_on, 0});
}

void Front::stop_by(int signal) {
    send_order(link_, {Order::stop, signal});
}

void Front::leave(int wait_status) {
    ::prctl(PR_SET_PDEATHSIG, 0);
    send_order(link_, {Order::leave, wait_status});
    link_.close();
    pid_ = ::getpid();
}

}  // namespace pecos::job
