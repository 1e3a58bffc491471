// SPDX-License-Identifier: MIT
#include "job/run/input_relay.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "job/capture/descriptors.hpp"
#include "job/capture/socket_queries.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

/// An input that begins with so many of the same bytes is the same one again.
constexpr std::size_t head_size = 256;

[[noreturn]] void fail_other_input(std::uint64_t taken) {
    fail(ErrorKind::invalid,
         "its input is not the one of which it has read {}\n"
         "       give it that input again, or start over with: pecos run --fresh",
         format_size(taken));
}

}  // namespace

bool InputRelay::suits(int number) {
    if (::fcntl(number, F_GETFD) != 0 || (::fcntl(number, F_GETFL) & O_ACCMODE) == O_WRONLY)
        return false;
    const FileDescriptor input = duplicate_of(number, "the job's input");
    // Some programs give their children socket pairs for pipes.
    return S_ISFIFO(input.status().st_mode) ||
           (number_option(input, SO_DOMAIN) == AF_UNIX &&
            number_option(input, SO_TYPE) == SOCK_STREAM &&
            number_option(input, SO_ACCEPTCONN) == 0 && !leads_to(STDOUT_FILENO, input.status()));
}

std::set<int> InputRelay::inputs_of(const std::vector<std::string>& command) {
    std::set<int> numbers{STDIN_FILENO};
    for (const std::string_view word : command) {
        for (const std::string_view folder : {"/dev/fd/", "/proc/self/fd/"}) {
            if (const std::size_t at = word.find(folder); at != word.npos)
                numbers.insert(static_cast<int>(to_number(word.substr(at + folder.size()))));
        }
    }
    std::erase_if(numbers, [](int number) { return !suits(number); });
    return numbers;
}

InputRelay::InputRelay(const InputState& state, bool same_line) : state_(state) {
    const int number = state.number;
    if (!state.ended) {
        struct stat input {};
        ::fstat(number, &input);
        if (!suits(number) && !S_ISREG(input.st_mode))
            fail(ErrorKind::invalid,
                 "it has read {} from a pipe on descriptor {}, which had not ended\n"
                 "       pipe the same input into it again, or only the rest",
                 format_size(state.taken), number);
        source_ = duplicate_of(number, "the job's input");
    }
    auto [out, in] = make_pipe();
    job_end_ = std::move(out);
    sink_ = std::move(in);
    ::fcntl(sink_.get(), F_SETFL, O_NONBLOCK);
    ::dup2(job_end_.get(), number);

    if (source_ && state.taken >= (same_line ? 1 : head_size))
        replay_ = {same_line};
    // Before the job runs, so that a refusal changes nothing. Otherwise input may wait for the job.
    while (replay_ && replay_->required) {
        pollfd ready{source_.get(), POLLIN, 0};
        ::poll(&ready, 1, -1);
        read_source();
    }
}

void InputRelay::take(std::string_view bytes) {
    state_.head += bytes.substr(0, head_size - std::min(head_size, state_.head.size()));
    state_.taken += bytes.size();
    state_.checksum = checksum_of(bytes.data(), bytes.size(), state_.checksum);
    state_.unread += bytes;
    if (bytes.empty()) {
        state_.ended = true;
        source_.close();
    }
}

void InputRelay::take_again(std::string_view bytes) {
    const std::string_view head = state_.head;
    const std::string_view expected =
        head.substr(std::min<std::size_t>(replay_->count, head.size()), bytes.size());
    if (bytes.empty() || !bytes.starts_with(expected)) {
        if (replay_->required || replay_->count >= head.size())
            fail_other_input(state_.taken);
        // It is the rest, and what seemed to match belongs to it.
        const std::string matched(head.substr(0, std::exchange(replay_, {})->count));
        if (!matched.empty())
            take(matched);
        return take(bytes);
    }
    const std::size_t known = std::min<std::size_t>(bytes.size(), state_.taken - replay_->count);
    replay_->checksum = checksum_of(bytes.data(), known, replay_->checksum);
    if ((replay_->count += known) < state_.taken)
        return;
    if (std::exchange(replay_, {})->checksum != state_.checksum)
        fail_other_input(state_.taken);
    if (known < bytes.size())
        take(bytes.substr(known));
}

void InputRelay::add_to(std::vector<pollfd>& watched) const {
    if (sink_ && (!state_.unread.empty() || !source_))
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

void InputRelay::serve(const std::function<void()>& at_first_bytes) {
    if (!sink_)
        return;
    std::string& unread = state_.unread;
    if (source_ && unread.empty() && is_readable(source_.get())) {
        const bool had_none = state_.taken == 0;
        read_source();
        if (had_none && state_.taken != 0)
            at_first_bytes();
    }
    if (!unread.empty())
        unread.erase(0, std::max<ssize_t>(::write(sink_.get(), unread.data(), unread.size()), 0));
    if (unread.empty() && !source_)
        sink_.close();
}

InputState InputRelay::cut() const {
    InputState state = state_;
    state.unread.insert(0, peek_pipe(job_end_));
    return state;
}

}  // namespace pecos::job
