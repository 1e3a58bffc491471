// SPDX-License-Identifier: MIT
#include "job/run/input_relay.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "job/capture/descriptors.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

/// An input that begins with so many of the same bytes is the same one again.
constexpr std::size_t head_size = 256;

/// Some programs give their children socket pairs for pipes.
bool is_piped_input() {
    const FileDescriptor input(::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0), "the job's input");
    const auto option = [&](int name) {
        return from_bytes<int>(socket_option(input, SOL_SOCKET, name));
    };
    struct stat output {};
    ::fstat(STDOUT_FILENO, &output);
    return S_ISFIFO(input.status().st_mode) ||
           (option(SO_DOMAIN) == AF_UNIX && option(SO_TYPE) == SOCK_STREAM &&
            option(SO_ACCEPTCONN) == 0 && input.status().st_ino != output.st_ino);
}

[[noreturn]] void fail_other_input(std::uint64_t taken) {
    fail(ErrorKind::invalid,
         "its input is not the one of which it has read {}\n"
         "       give it that input again, or start over with: pecos run --fresh",
         format_size(taken));
}

}  // namespace

void InputRelay::interpose() {
    source_ = {::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0), "the job's input"};
    std::array<int, 2> ends{};
    checked(::pipe2(ends.data(), O_CLOEXEC), "make a pipe");
    job_end_ = {ends[0], "a pipe"};
    sink_ = {ends[1], "a pipe"};
    ::fcntl(sink_.get(), F_SETFL, O_NONBLOCK);
    ::dup2(job_end_.get(), STDIN_FILENO);
}

void InputRelay::begin() {
    if (!is_piped_input())
        return;
    state_.emplace();
    interpose();
}

void InputRelay::take_over(const std::optional<InputState>& state, bool same_line) {
    if (!state || (state->taken == 0 && !state->ended))
        return begin();
    struct stat input {};
    ::fstat(STDIN_FILENO, &input);
    if (!state->ended && !is_piped_input() && !S_ISREG(input.st_mode))
        fail(ErrorKind::invalid,
             "it has read {} from a pipe that had not ended\n"
             "       pipe the same input into it again, or only the rest",
             format_size(state->taken));
    state_ = state;
    interpose();
    if (state->ended)
        source_.close();
    else if (same_line || state->taken >= head_size)
        replay_ = {same_line};
    // Before the job runs, so that a refusal changes nothing. Otherwise input may wait for the job.
    while (replay_ && replay_->required) {
        pollfd ready{source_.get(), POLLIN, 0};
        ::poll(&ready, 1, -1);
        read_source();
    }
}

void InputRelay::take(std::string_view bytes) {
    state_->head += bytes.substr(0, head_size - std::min(head_size, state_->head.size()));
    state_->taken += bytes.size();
    state_->checksum = checksum_of(bytes.data(), bytes.size(), state_->checksum);
    state_->unread += bytes;
    if (bytes.empty()) {
        state_->ended = true;
        source_.close();
    }
}

void InputRelay::take_again(std::string_view bytes) {
    const std::string_view head = state_->head;
    const std::string_view expected =
        head.substr(std::min<std::size_t>(replay_->count, head.size()), bytes.size());
    if (bytes.empty() || !bytes.starts_with(expected)) {
        if (replay_->required || replay_->count >= head.size())
            fail_other_input(state_->taken);
        // It is the rest, and what seemed to match belongs to it.
        const std::string matched(head.substr(0, std::exchange(replay_, {})->count));
        if (!matched.empty())
            take(matched);
        return take(bytes);
    }
    const std::size_t known = std::min<std::size_t>(bytes.size(), state_->taken - replay_->count);
    replay_->checksum = checksum_of(bytes.data(), known, replay_->checksum);
    if ((replay_->count += known) < state_->taken)
        return;
    if (std::exchange(replay_, {})->checksum != state_->checksum)
        fail_other_input(state_->taken);
    if (known < bytes.size())
        take(bytes.substr(known));
}

void InputRelay::add_to(std::vector<pollfd>& watched) const {
    if (sink_ && (!state_->unread.empty() || !source_))
        watched.push_back({sink_.get(), POLLOUT, 0});
    else if (sink_)
        watched.push_back({source_.get(), POLLIN, 0});
}

void InputRelay::read_source() {
    std::array<char, 65536> buffer;
    const ssize_t count = ::read(source_.get(), buffer.data(), buffer.size());
    if (count < 0 && errno != EAGAIN)
        fail_errno("cannot read the job's input");
    if (const std::string_view bytes(buffer.data(), std::max<ssize_t>(count, 0)); count >= 0)
        replay_ ? take_again(bytes) : take(bytes);
}

void InputRelay::serve() {
    if (!sink_)
        return;
    std::string& unread = state_->unread;
    if (source_ && unread.empty() && is_readable(source_.get()))
        read_source();
    if (!unread.empty())
        unread.erase(0, std::max<ssize_t>(::write(sink_.get(), unread.data(), unread.size()), 0));
    if (unread.empty() && !source_)
        sink_.close();
}

std::optional<InputState> InputRelay::cut() const {
    std::optional<InputState> state = state_;
    if (state)
        state->unread.insert(0, peek_pipe(job_end_));
    return state;
}

}  // namespace pecos::job
