// SPDX-License-Identifier: MIT
#include "job/run/sandbox.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job/trace/filter.hpp"

namespace pecos::job {
namespace {

constexpr std::string_view init_is_ready = "ready";

void write_own_proc_file(const char* name, const std::string& text) {
    FileDescriptor::open(fmt::format("/proc/self/{}", name), O_WRONLY).write_all(text);
}

pid_t fork_into_namespaces(int more_flags) {
    return static_cast<pid_t>(
        ::syscall(SYS_clone, CLONE_NEWPID | CLONE_NEWNS | more_flags | SIGCHLD, 0, 0, 0, 0));
}

[[noreturn]] void reap_orphans() {
    sigset_t child;
    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    for (;; ::sigwaitinfo(&child, nullptr)) {
        while (::waitpid(-1, nullptr, WNOHANG | __WALL) > 0) {
        }
    }
}

[[noreturn]] void become(const std::vector<std::string>& command, const Inheritance& inheritance,
                         const FileDescriptor& link) {
    std::vector<char*> arguments;
    arguments.reserve(command.size() + 1);
    for (const std::string& argument : command)
        arguments.push_back(const_cast<char*>(argument.c_str()));
    arguments.push_back(nullptr);
    if (char go = 0; ::read(link.get(), &go, 1) == 1) {
        inheritance.apply();
        ::execvp(arguments[0], arguments.data());
        const int code = errno;
        ::send(link.get(), &code, sizeof code, MSG_NOSIGNAL);
    }
    ::_exit(1);
}

}  // namespace

Sandbox::Sandbox(Waiter& waiter, const std::vector<std::string>& command,
                 const Inheritance& inheritance, const CallRules& rules)
    : waiter_(waiter), rules_(rules) {
    create(std::nullopt, 0, [&](const FileDescriptor& link) {
        if (checked(::fork(), "start the job") == 0)
            become(command, inheritance, link);
        link.write_all(init_is_ready);
        ::close_range(0, UINT32_MAX, 0);
    });
}

Sandbox::Sandbox(Waiter& waiter, bool user_namespace, const TimeAway& away, const CallRules& rules)
    : waiter_(waiter),
      rules_(rules),
      shifts_{
          away.monotonic() - read_clock(CLOCK_MONOTONIC),
          std::chrono::ceil<ClockShifts::Ticks>(away.since_boot() - read_clock(CLOCK_BOOTTIME))} {
    create(user_namespace, CLONE_FILES, [&](const FileDescriptor& link) {
        // The job's processes start as copies of this one. glibc would skip the signals it keeps.
        const std::array<std::uint64_t, 4> by_default{};
        for (int signal = 1; signal < NSIG; ++signal)
            ::syscall(SYS_rt_sigaction, signal, by_default.data(), nullptr, sizeof by_default[3]);
        link.write_all(init_is_ready);
    });
}

void Sandbox::create(std::optional<bool> user_namespace, int sharing,
                     const std::function<void(const FileDescriptor& link)>& then) {
    Ends ends = make_socket_pair(SOCK_SEQPACKET);
    link_ = std::move(ends[0]);
    const FileDescriptor supervisor = Tracee(::getpid(), ::getpid()).open_handle();
    const uid_t user = ::geteuid();
    const gid_t group = ::getegid();

    user_namespace_ = user_namespace.value_or(false);
    pid_t child = fork_into_namespaces(sharing | (user_namespace_ ? CLONE_NEWUSER : 0));
    if (child < 0 && errno == EPERM && !user_namespace) {
        user_namespace_ = true;
        child = fork_into_namespaces(sharing | CLONE_NEWUSER);
    }
    init_ = checked(child, "make namespaces for the job (see: pecos doctor)");
    if (init_ == 0) {
        try {
            ::prctl(PR_SET_PDEATHSIG, SIGKILL);
            if (is_readable(supervisor.get()))
                ::_exit(1);
            ::prctl(PR_SET_NAME, "job-init");
            set_up_inside(user, group);
            then(ends[1]);
            reap_orphans();
        } catch (const std::exception& error) {
            ::send(ends[1].get(), error.what(), std::strlen(error.what()), MSG_NOSIGNAL);
        }
        ::_exit(1);
    }

    const FileDescriptor init = Tracee(init_, init_).open_handle();
    std::array<pollfd, 2> news{{{link_.get(), POLLIN, 0}, {init.get(), POLLIN, 0}}};
    ::poll(news.data(), news.size(), -1);
    std::string reply(1024, '\0');
    reply.resize(is_readable(link_.get()) ? link_.read_some(reply) : 0);
    if (reply != init_is_ready) {
        end();
        fail(ErrorKind::failed, "{} (see: pecos doctor)", reply.empty() ? "its init died" : reply);
    }
}

void Sandbox::set_up_inside(uid_t user, gid_t group) const {
    if (user_namespace_) {
        write_own_proc_file("setgroups", "deny");
        write_own_proc_file("uid_map", fmt::format("{0} {0} 1", user));
        write_own_proc_file("gid_map", fmt::format("{0} {0} 1", group));
    }
    shift_clocks();
    // Some containers forbid this. /proc/self then still works, but /proc/PID does not.
    if (::mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr) == 0)
        ::mount("proc", "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC, nullptr);
    install_call_filter(rules_);
}

void Sandbox::shift_clocks() const {
    checked(::unshare(CLONE_NEWTIME), "make a time namespace");
    // The offsets count from the machine's clocks, and start as those of our own namespace.
    const std::string inherited = read_whole("/proc/self/timens_offsets");
    std::string offsets;
    for (const std::string_view line : split_lines(inherited)) {
        const std::vector<std::string_view> words = split_words(line);
        const Nanoseconds offset =
            std::chrono::seconds(static_cast<std::int64_t>(to_number(words.at(1)))) +
            Nanoseconds(to_number(words.at(2))) +
            (words[0] == "monotonic" ? shifts_.monotonic : shifts_.boot);
        const auto seconds = std::chrono::floor<std::chrono::seconds>(offset);
        offsets += fmt::format("{} {} {}\n", words[0], seconds.count(), (offset - seconds).count());
    }
    if (shifts_.monotonic != Nanoseconds() || shifts_.boot != Nanoseconds())
        write_own_proc_file("timens_offsets", offsets);
}

pid_t Sandbox::first_process() const {
    return static_cast<pid_t>(
        to_number(read_whole(fmt::format("/proc/{0}/task/{0}/children", init_))));
}

Clocks Sandbox::clocks() const {
    return {shifts_.now(CLOCK_MONOTONIC).count(), shifts_.now(CLOCK_BOOTTIME).count(),
            shifts_.now(CLOCK_REALTIME).count(), read_clock(CLOCK_REALTIME_COARSE).count()};
}

void Sandbox::start() const {
    link_.write_all("!");
}

int Sandbox::exec_error() const {
    int code = 0;
    return ::recv(link_.get(), &code, sizeof code, MSG_DONTWAIT) > 0 ? code : 0;
}

void Sandbox::end() noexcept {
    if (init_ <= 0)
        return;
    ::kill(init_, SIGKILL);
    try {
        // It is reported last, once we have seen off the processes that we trace.
        while (::kill(init_, 0) == 0 && !waiter_.next_of(init_).is_death()) {
        }
    } catch (const Error&) {
        // It has been reaped already.
    }
    init_ = 0;
}

}  // namespace pecos::job
