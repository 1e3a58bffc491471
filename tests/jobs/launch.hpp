// SPDX-License-Identifier: MIT
#pragma once

#include <sys/types.h>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "support/file_descriptor.hpp"

namespace pecos::test {

/// A line of sh in a session of its own, with its output collected. It is killed when this object
/// goes away.
class Launch {
public:
    enum class Input { none, pipe, terminal };

    struct Setting {
        std::string folder;
        std::vector<std::string> environment;
        std::optional<uid_t> user;
        Input input = Input::none;
    };

    Launch(const std::string& line, const Setting& setting);
    Launch(const Launch&) = delete;
    ~Launch();

    [[nodiscard]] pid_t pid() const { return pid_; }
    /// On a terminal, both streams are in out().
    const std::string& out();
    const std::string& err();
    bool said(const std::string& text);
    [[nodiscard]] const FileDescriptor& input() const { return input_; }

    /// Throws, with all that was printed, if `done` stays false for PATIENCE seconds, or until the
    /// process has ended and its output is closed.
    void await(const std::string& what, const std::function<bool()>& done);
    void await_text(const std::string& text);

    bool running();
    /// It has ended, and nothing holds its output open.
    bool over();
    /// Waits for the process alone. Gives "exit 3" or "signal 9".
    std::string wait();
    /// The same, but also waits until nothing holds its output open.
    std::string finish();
    /// SIGKILL to the one process, and then finish().
    std::string crash();

private:
    struct Stream {
        FileDescriptor source;
        std::string text;
    };

    void collect(int timeout_ms = 0);

    std::string line_;
    pid_t pid_ = -1;
    std::optional<int> status_;
    FileDescriptor input_;
    Stream out_;
    Stream err_;
};

}  // namespace pecos::test
