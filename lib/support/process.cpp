// SPDX-License-Identifier: MIT
#include "support/process.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <algorithm>
#include <array>
#include <csignal>
#include <limits>

#include "support/fail.hpp"
#include "support/file_descriptor.hpp"

namespace pecos {
namespace {

/// Runs between fork and exec, so it allocates nothing.
[[noreturn]] void exec_child(char* const* argv, std::span<Process::Redirect> redirects,
                             pid_t parent, int report) {
    // Move every source out of the way first: one may be another's target.
    int above = 3;
    for (const auto& redirect : redirects)
        above = std::max(above, redirect.to + 1);
    report = ::fcntl(report, F_DUPFD_CLOEXEC, above);
    for (auto& redirect : redirects)
        redirect.from = ::fcntl(redirect.from, F_DUPFD_CLOEXEC, above);

    bool ready = ::prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && ::getppid() == parent;
    for (const auto& redirect : redirects)
        ready = ready && ::dup2(redirect.from, redirect.to) >= 0;
    if (ready)
        ::execvp(argv[0], argv);
    const int code = errno;
    [[maybe_unused]] const ssize_t written = ::write(report, &code, sizeof code);
    ::_exit(127);
}

}  // namespace

Process::Process(const std::vector<std::string>& argv, const std::vector<Redirect>& redirects) {
    std::vector<char*> arguments;
    arguments.reserve(argv.size() + 1);
    for (const auto& argument : argv)
        arguments.push_back(const_cast<char*>(argument.c_str()));
    arguments.push_back(nullptr);
    std::vector<Redirect> moves = redirects;

    auto [verdict, report] = make_pipe();

    const pid_t parent = ::getpid();
    pid_ = ::fork();
    if (pid_ < 0)
        fail_errno("cannot run {}", argv.at(0));
    if (pid_ == 0)
        exec_child(arguments.data(), moves, parent, report.get());

    report.close();
    int code = 0;
    if (TEMP_FAILURE_RETRY(::read(verdict.get(), &code, sizeof code)) > 0) {
        wait();
        throw system_error(code, "cannot run " + argv.at(0));
    }
}

void Process::reap(int options) noexcept {
    if (status_)
        return;
    int status = 0;
    const pid_t reaped = TEMP_FAILURE_RETRY(::waitpid(pid_, &status, options));
    if (reaped < 0)
        status_ = -1;
    else if (reaped > 0)
        status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int Process::wait() {
    reap(0);
    return *status_;
}

bool Process::running() {
    reap(WNOHANG);
    return !status_;
}

void Process::kill() noexcept {
    if (!status_)
        ::kill(pid_, SIGKILL);
    reap(0);
}

ProcessResult run_process(const std::vector<std::string>& argv, const std::string& input) {
    const auto scratch = [] {
        return FileDescriptor(::memfd_create("pecos", MFD_CLOEXEC), "a memory file");
    };
    const auto contents = [](const FileDescriptor& file) {
        ::lseek(file.get(), 0, SEEK_SET);
        return file.read_to_end(std::numeric_limits<std::size_t>::max());
    };
    const FileDescriptor in = scratch();
    const FileDescriptor out = scratch();
    const FileDescriptor err = scratch();
    in.write_at(0, std::as_bytes(std::span(input)));
    const int status = Process(argv, {{in.get(), 0}, {out.get(), 1}, {err.get(), 2}}).wait();
    return {status, contents(out), contents(err)};
}

}  // namespace pecos
