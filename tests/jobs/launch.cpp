// SPDX-License-Identifier: MIT
#include "tests/jobs/launch.hpp"

#include <fcntl.h>
#include <grp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#include <array>
#include <chrono>
#include <csignal>

#include "support/fail.hpp"

namespace pecos::test {
namespace {

/// Only there to turn a hang into an error.
std::chrono::seconds patience() {
    const char* text = std::getenv("PATIENCE");
    return std::chrono::seconds(text != nullptr ? std::atoi(text) : 60);
}

void connect_by_pipe(FileDescriptor& in, FileDescriptor& out, std::optional<uid_t> owner) {
    Ends ends = make_pipe();
    if (owner && ::fchown(ends[0].get(), *owner, *owner) != 0)
        fail_errno("cannot give away a pipe");
    in = std::move(ends[0]);
    out = std::move(ends[1]);
}

FileDescriptor open_other_end(const FileDescriptor& master, std::optional<uid_t> owner) {
    ::unlockpt(master.get());
    FileDescriptor terminal(::ioctl(master.get(), TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC),
                            "a terminal");
    if (owner && ::fchown(terminal.get(), *owner, *owner) != 0)
        fail_errno("cannot give away a terminal");
    return terminal;
}

/// Starts as from a login, whatever ran the tests.
[[noreturn]] void become_shell(const std::string& line, const Launch::Setting& setting,
                               const std::array<FileDescriptor, 3>& streams, char** environment) {
    for (int number = 1; number < NSIG; ++number)
        ::signal(number, SIG_DFL);
    const rlimit no_cores{};
    bool ready = ::setsid() > 0 && ::chdir(setting.folder.c_str()) == 0 &&
                 ::setrlimit(RLIMIT_CORE, &no_cores) == 0;
    for (int fd = 0; fd < 3; ++fd)
        ready = ready && ::dup2(streams[fd].get(), fd) == fd;
    ::closefrom(3);
    if (setting.input == Launch::Input::terminal)
        ready = ready && ::ioctl(STDIN_FILENO, TIOCSCTTY, 0) == 0;
    if (const auto user = setting.user)
        ready =
            ready && ::setgroups(0, nullptr) == 0 && ::setgid(*user) == 0 && ::setuid(*user) == 0;
    if (ready && ::prctl(PR_SET_PDEATHSIG, SIGKILL) == 0)
        ::execle("/bin/sh", "sh", "-c", line.c_str(), nullptr, environment);
    ::_exit(125);
}

std::string ending_of(const std::string& text) {
    return text.substr(text.size() - std::min<std::size_t>(text.size(), 2000));
}

}  // namespace

Launch::Launch(const std::string& line, const Setting& setting) : line_(line) {
    std::array<FileDescriptor, 3> streams;
    if (setting.input == Input::terminal) {
        input_ = FileDescriptor::open("/dev/ptmx", O_RDWR | O_NOCTTY);
        out_.source = input_.duplicate();
        streams[0] = open_other_end(input_, setting.user);
        streams[1] = streams[0].duplicate();
        streams[2] = streams[0].duplicate();
    } else {
        if (setting.input == Input::pipe)
            connect_by_pipe(streams[0], input_, setting.user);
        else
            streams[0] = FileDescriptor::open("/dev/null", O_RDONLY);
        connect_by_pipe(out_.source, streams[1], setting.user);
        connect_by_pipe(err_.source, streams[2], setting.user);
    }
    std::vector<char*> environment(setting.environment.size() + 1);
    for (std::size_t i = 0; i < setting.environment.size(); ++i)
        environment[i] = const_cast<char*>(setting.environment[i].c_str());

    pid_ = ::fork();
    if (pid_ < 0)
        fail_errno("cannot run {}", line);
    if (pid_ == 0)
        become_shell(line, setting, streams, environment.data());
}

Launch::~Launch() {
    collect();
    if (status_ && over())
        return;
    ::kill(-pid_, SIGKILL);
    if (status_)
        return;
    ::kill(pid_, SIGKILL);
    ::waitpid(pid_, nullptr, 0);
}

void Launch::collect(int timeout_ms) {
    for (bool more = true; more; timeout_ms = 0) {
        std::array<pollfd, 2> sources{
            {{out_.source.get(), POLLIN, 0}, {err_.source.get(), POLLIN, 0}}};
        ::poll(sources.data(), sources.size(), timeout_ms);
        more = false;
        for (const auto& [fd, events, happened] : sources) {
            if (happened == 0)
                continue;
            Stream& stream = fd == out_.source.get() ? out_ : err_;
            std::array<char, 16384> buffer;
            const ssize_t size = ::read(fd, buffer.data(), buffer.size());
            if (size > 0)
                stream.text.append(buffer.data(), size);
            else
                stream.source.close();
            more = more || size == std::ssize(buffer);
        }
    }
}

const std::string& Launch::out() {
    collect();
    return out_.text;
}

const std::string& Launch::err() {
    collect();
    return err_.text;
}

bool Launch::said(const std::string& text) {
    return out().find(text) != std::string::npos || err_.text.find(text) != std::string::npos;
}

bool Launch::running() {
    if (int status = 0; !status_ && ::waitpid(pid_, &status, WNOHANG) == pid_)
        status_ = status;
    return !status_;
}

bool Launch::over() {
    return !running() && !out_.source && !err_.source;
}

void Launch::await(const std::string& what, const std::function<bool()>& done) {
    const auto deadline = std::chrono::steady_clock::now() + patience();
    for (;; collect(2)) {
        const bool ended = over();
        if (done())
            return;
        if (ended || std::chrono::steady_clock::now() > deadline)
            fail(ErrorKind::failed,
                 "waited in vain for {} from `{}` ({})\n--- output:\n{}\n--- errors:\n{}", what,
                 line_, ended ? wait() : "not over", ending_of(out()), ending_of(err()));
    }
}

void Launch::await_text(const std::string& text) {
    await('"' + text + '"', [&] { return said(text); });
}

std::string Launch::wait() {
    await("an exit", [&] { return !running(); });
    const int status = status_.value_or(0);
    return WIFEXITED(status) ? fmt::format("exit {}", WEXITSTATUS(status))
                             : fmt::format("signal {}", WTERMSIG(status));
}

std::string Launch::finish() {
    await("the end of all processes", [&] { return over(); });
    return wait();
}

std::string Launch::crash() {
    if (running())
        ::kill(pid_, SIGKILL);
    return finish();
}

}  // namespace pecos::test
