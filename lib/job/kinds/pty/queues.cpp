// SPDX-License-Identifier: MIT
#include "job/kinds/pty/queues.hpp"

#include <sys/ioctl.h>
#include <thread>

namespace pecos::job {
namespace {

using namespace std::chrono_literals;

/// Past what the terminal's own buffer holds, input waits in a form that cannot be put back.
constexpr int most_input = 2048;

/// Has a descriptor never wait, for as long as it lives.
class Unblocked {
public:
    explicit Unblocked(const FileDescriptor& file)
        : file_(file), flags_(::fcntl(file.get(), F_GETFL)) {
        ::fcntl(file.get(), F_SETFL, flags_ | O_NONBLOCK);
    }
    Unblocked(const Unblocked&) = delete;
    ~Unblocked() { ::fcntl(file_.get(), F_SETFL, flags_); }

private:
    const FileDescriptor& file_;
    int flags_;
};

/// Sets other modes for as long as it lives.
class PassingModes {
public:
    PassingModes(const FileDescriptor& terminal, const std::function<void(termios&)>& change)
        : terminal_(terminal) {
        checked(::tcgetattr(terminal.get(), &usual_), "read the modes of a terminal");
        termios modes = usual_;
        change(modes);
        ::tcsetattr(terminal.get(), TCSANOW, &modes);
    }
    PassingModes(const PassingModes&) = delete;
    ~PassingModes() { ::tcsetattr(terminal_.get(), TCSANOW, &usual_); }

private:
    const FileDescriptor& terminal_;
    termios usual_{};
};

int waiting_in(const FileDescriptor& side) {
    int count = 0;
    ::ioctl(side.get(), FIONREAD, &count);
    return count;
}

bool can_be_written(const FileDescriptor& side) {
    pollfd room{side.get(), POLLOUT, 0};
    return ::poll(&room, 1, 0) == 1 && (room.revents & POLLOUT) != 0;
}

/// One read. An empty one is an EOF.
std::optional<std::string> take_some(const FileDescriptor& side) {
    std::array<char, 4096> buffer;
    const ssize_t size = ::read(side.get(), buffer.data(), buffer.size());
    return size < 0 ? std::nullopt
                    : std::optional<std::string>({buffer.data(), static_cast<std::size_t>(size)});
}

std::string take_all(const FileDescriptor& side) {
    std::string all;
    for (std::optional<std::string> some; (some = take_some(side)) && !some->empty();)
        all += *some;
    return all;
}

/// The kernel's buffers hold most if they are small, apart from a last one, which may pass the
/// limit.
void put_all(const FileDescriptor& side, std::string_view bytes) {
    constexpr std::size_t small = 256, last = 3584;
    for (int waits = 0; !bytes.empty();) {
        if (const ssize_t size =
                ::write(side.get(), bytes.data(), bytes.size() > last ? small : bytes.size());
            size > 0)
            bytes.remove_prefix(size);
        else if (++waits == 2000)
            refuse(
                "a pseudo-terminal cannot take back {} bytes that waited in it, and they are lost",
                bytes.size());
        else
            std::this_thread::sleep_for(500us);
    }
}

void put_input(const FileDescriptor& master, const FileDescriptor& terminal,
               const TerminalQueues& queues) {
    termios usual{};
    ::tcgetattr(terminal.get(), &usual);
    const bool has_lines = (usual.c_lflag & ICANON) != 0;
    constexpr char end_of_file = 4, literal = 22;
    std::string keys;
    const auto type = [&](std::string_view text) {
        for (const char key : text)
            keys += has_lines && (key == end_of_file || key == literal || key == '\n')
                        ? std::string{literal, key}
                        : std::string{key};
    };
    std::size_t readable = has_lines ? 0 : queues.typed.size();
    for (const std::string_view line : queues.lines) {
        type(line.substr(0, line.size() - line.ends_with('\n')));
        keys += line.ends_with('\n') ? '\n' : end_of_file;
        readable += line.size();
    }
    type(queues.typed);
    if (keys.empty())
        return;
    const PassingModes plain(terminal, [&](termios& modes) {
        modes.c_iflag &= IXON;
        modes.c_lflag = has_lines ? ICANON | IEXTEN : 0;
        std::ranges::fill(modes.c_cc, _POSIX_VDISABLE);
        std::tie(modes.c_cc[VEOF], modes.c_cc[VLNEXT], modes.c_cc[VMIN]) =
            std::tuple(end_of_file, literal, 1);
    });
    put_all(master, keys);
    // A worker of the kernel takes them in. A poll waits for it, unless there is something to read.
    for (int waits = 0; is_readable(terminal.get()),
             waiting_in(terminal) < static_cast<int>(readable) && waits < 10'000;
         ++waits)
        std::this_thread::sleep_for(100us);
    if (keys.size() > 256 && has_lines)
        std::this_thread::sleep_for(2ms);
}

}  // namespace

TerminalQueues take_queues(const FileDescriptor& master, const FileDescriptor& terminal) {
    const Unblocked one(master), other(terminal);
    termios modes{};
    checked(::tcgetattr(terminal.get(), &modes), "read the modes of a terminal");
    is_readable(terminal.get());
    if (waiting_in(terminal) > most_input)
        postpone("over {} bytes of input wait in one of its pseudo-terminals", most_input);
    TerminalQueues queues;
    if ((modes.c_lflag & ICANON) != 0) {
        while (const std::optional<std::string> line = take_some(terminal))
            queues.lines.push_back(*line);
        const PassingModes raw(terminal, [](termios& changed) { changed.c_lflag &= ~ICANON; });
        queues.typed = take_all(terminal);
    } else {
        queues.typed = take_all(terminal);
    }
    queues.output = take_all(master);
    queues.is_stopped = !can_be_written(terminal);
    return queues;
}

void put_queues(const FileDescriptor& master, const FileDescriptor& terminal,
                const TerminalQueues& queues) {
    const Unblocked one(master), other(terminal);
    put_input(master, terminal, queues);
    // Only the two together undo both ways of stopping it.
    if (queues.is_stopped &&
        (::tcflow(terminal.get(), TCOOFF) != 0 || ::tcflow(terminal.get(), TCOON) != 0))
        fail_errno("cannot start a terminal");
    if (!queues.output.empty()) {
        const PassingModes plain(terminal, [](termios& modes) { modes.c_oflag &= ~OPOST; });
        put_all(terminal, queues.output);
    }
    if (termios modes{}; queues.is_stopped && ::tcgetattr(terminal.get(), &modes) == 0 &&
                         (modes.c_iflag & IXON) != 0 && modes.c_cc[VSTOP] != _POSIX_VDISABLE)
        put_all(master, std::string(1, static_cast<char>(modes.c_cc[VSTOP])));
    else if (queues.is_stopped)
        ::tcflow(terminal.get(), TCOOFF);
}

}  // namespace pecos::job
