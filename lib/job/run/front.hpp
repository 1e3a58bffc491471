// SPDX-License-Identifier: MIT
// `pecos run` is two processes. The front is the one that the shell knows: it takes signals, stops
// and ends as the job's first process does. Its child, the supervisor, does the work, and can go on
// for processes that the first one leaves behind. The supervisor dies with the front until then.
#pragma once

#include <sys/resource.h>
#include <csignal>
#include <functional>
#include <optional>

#include "support/file_descriptor.hpp"

namespace pecos::job {

/// What pecos changes for itself, and the job must find as it was.
struct Inheritance {
    sigset_t blocked;
    struct sigaction on_child;
    rlimit open_files;

    void apply() const;
};

/// The supervisor's link to the front.
class Front {
public:
    /// Forks, runs `supervise` in the child with every signal blocked, and ends this process with
    /// the wait status that it returns.
    [[noreturn]] static void run(const std::function<int(Front&)>& supervise);

    [[nodiscard]] const Inheritance& inheritance() const { return inheritance_; }
    [[nodiscard]] pid_t pid() const { return pid_; }
    /// Gives POLLIN when there is a signal; -1 once the front has left.
    [[nodiscard]] int descriptor() const { return link_.get(); }
    /// The next one that the front has been sent, or 0.
    int take_signal();

    /// Until this call, a signal does to the front what it does to any process.
    void pass_signals_on();
    void stop_by(int signal);
    /// Ends the front, and goes on without it.
    void leave(int wait_status);

private:
    Front(FileDescriptor link, const Inheritance& inheritance, pid_t pid)
        : link_(std::move(link)), inheritance_(inheritance), pid_(pid) {}

    FileDescriptor link_;
    Inheritance inheritance_;
    pid_t pid_;
};

}  // namespace pecos::job
