// SPDX-License-Identifier: MIT
#pragma once

#include <sys/types.h>
#include <optional>
#include <string>
#include <vector>

namespace pecos {

/// A child process. It is killed when this object, or the thread that started it, goes away.
class Process {
public:
    /// The child gets our descriptor `from` as its descriptor `to`.
    struct Redirect {
        int from;
        int to;
    };

    /// Searches PATH for argv[0], and throws if it cannot be run. No shell is involved.
    explicit Process(const std::vector<std::string>& argv,
                     const std::vector<Redirect>& redirects = {});
    Process(const Process&) = delete;
    Process& operator=(const Process&) = delete;
    ~Process() { kill(); }

    [[nodiscard]] pid_t pid() const { return pid_; }
    /// The exit status, or 128 plus the signal, as a shell has it.
    int wait();
    [[nodiscard]] bool running();
    /// SIGKILL, then waits.
    void kill() noexcept;

private:
    void reap(int options) noexcept;

    pid_t pid_ = -1;
    std::optional<int> status_;
};

struct ProcessResult {
    int status = 0;
    std::string out;
    std::string err;
};

/// Runs a program to its end with `input` on its standard input.
ProcessResult run_process(const std::vector<std::string>& argv, const std::string& input = {});

}  // namespace pecos
