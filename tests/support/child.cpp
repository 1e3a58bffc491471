// SPDX-License-Identifier: MIT
#include "tests/support/child.hpp"

#include <sys/wait.h>
#include <unistd.h>
#include <csignal>
#include <thread>

#include "support/fail.hpp"

namespace pecos::test {

Child::Child(const std::function<int()>& body) {
    std::fflush(nullptr);
    pid_ = ::fork();
    if (pid_ < 0)
        fail_errno("cannot fork");
    if (pid_ == 0)
        ::_exit(run_main("child", body));
}

int Child::wait() {
    if (int status = 0; !status_ && ::waitpid(pid_, &status, 0) == pid_)
        status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    return status_.value_or(-1);
}

int Child::kill() {
    if (!status_)
        ::kill(pid_, SIGKILL);
    return wait();
}

bool eventually(const std::function<bool()>& condition) {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
    while (!condition()) {
        if (std::chrono::steady_clock::now() > deadline)
            return false;
        std::this_thread::sleep_for(std::chrono::milliseconds(10));
    }
    return true;
}

}  // namespace pecos::test
