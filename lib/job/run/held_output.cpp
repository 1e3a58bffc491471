// SPDX-License-Identifier: MIT
#include "job/run/held_output.hpp"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>
#include <climits>

#include "job/trace/procfs.hpp"

namespace pecos::job {
namespace {

constexpr std::size_t most_held = std::size_t{4} << 20;

/// Our end and the job's. A terminal's stand-in is a terminal too, which changes no byte.
Ends make_stand_in(int real) {
    termios modes{};
    if (::tcgetattr(real, &modes) != 0)
        return make_pipe();
    FileDescriptor master(::posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC), "a pseudo-terminal");
    ::unlockpt(master.get());
    FileDescriptor slave(::ioctl(master.get(), TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC),
                         "a pseudo-terminal");
    modes.c_oflag &= ~OPOST;
    ::tcsetattr(slave.get(), TCSANOW, &modes);
    if (winsize size{}; ::ioctl(real, TIOCGWINSZ, &size) == 0)
        ::ioctl(slave.get(), TIOCSWINSZ, &size);
    return {std::move(master), std::move(slave)};
}

}  // namespace

void HeldOutput::begin() {
    std::array<struct stat, 2> places{};
    for (const int number : {STDOUT_FILENO, STDERR_FILENO})
        ::fstat(number, &places.at(number - 1));
    for (const int number : {STDOUT_FILENO, STDERR_FILENO}) {
        const struct stat& place = places.at(number - 1);
        if (!S_ISFIFO(place.st_mode) && !S_ISSOCK(place.st_mode) && ::isatty(number) == 0)
            continue;
        is_merged_ = number == STDERR_FILENO && place.st_dev == places[0].st_dev &&
                     place.st_ino == places[0].st_ino;
        if (is_merged_) {
            ::dup2(STDOUT_FILENO, STDERR_FILENO);
            continue;
        }
        Stream& stream = streams_.at(number - 1);
        stream.real = duplicate_of(number, "the job's output");
        auto [ours, theirs] = make_stand_in(number);
        ::fcntl(ours.get(), F_SETFL, O_NONBLOCK);
        ::dup2(theirs.get(), number);
        stream.tap = std::move(ours);
    }
}

void HeldOutput::take_over(const JobState& job, const Summary& summary) {
    for (std::size_t i = 0; i < streams_.size(); ++i) {
        const HeldState& held = job.held.at(i);
        const std::uint64_t done = std::max(summary.released.at(i), held.position) - held.position;
        Stream& stream = streams_.at(i);
        stream.held = {held.position + done, held.bytes.substr(std::min(done, held.bytes.size()))};
        stream.at_cut = stream.persisted = stream.end();
        if (!stream.real && !stream.held.bytes.empty())
            stream.real =
                duplicate_of(i == 0 ? STDOUT_FILENO : standard_error(), "the job's output");
    }
    flush();
}

int HeldOutput::standard_error() const {
    const Stream& stream = streams_.at(is_merged_ ? 0 : 1);
    return stream.real ? stream.real.get() : STDERR_FILENO;
}

bool HeldOutput::Stream::is_full() const {
    return held.bytes.size() >= most_held;
}

void HeldOutput::Stream::take_in(bool even_if_full) {
    std::array<char, 65536> buffer;
    while (tap && (even_if_full || !is_full())) {
        const ssize_t count = ::read(tap.get(), buffer.data(), buffer.size());
        if (count < 0 && errno == EAGAIN)
            break;
        if (count <= 0)
            tap.close();
        else
            held.bytes.append(buffer.data(), count);
    }
}

void HeldOutput::Stream::pass_on(int timeout_ms) {
    const std::size_t ready = persisted - held.position;
    std::size_t done = 0;
    // Others share the open file, so it stays blocking; this much fits wherever anything does.
    for (pollfd room{real.get(), POLLOUT, 0}; done < ready && ::poll(&room, 1, timeout_ms) == 1;) {
        const ssize_t count =
            ::write(real.get(), &held.bytes[done], std::min<std::size_t>(ready - done, PIPE_BUF));
        if (count < 0 && errno != EAGAIN) {
            // The reader has gone, and the job finds that out as it would have.
            tap.close();
            done = ready;
        }
        done += std::max<ssize_t>(count, 0);
    }
    held.bytes.erase(0, done);
    held.position += done;
}

void HeldOutput::add_to(std::vector<pollfd>& watched) const {
    for (const Stream& stream : streams_) {
        if (stream.tap && !stream.is_full())
            watched.push_back({stream.tap.get(), POLLIN, 0});
        if (stream.persisted > stream.held.position)
            watched.push_back({stream.real.get(), POLLOUT, 0});
    }
}

void HeldOutput::serve() {
    for (Stream& stream : streams_) {
        stream.pass_on(0);
        stream.take_in(false);
    }
}

bool HeldOutput::is_full() const {
    return std::ranges::any_of(streams_, [](const Stream& stream) {
        return stream.is_full() && stream.at_cut == stream.held.position;
    });
}

std::array<HeldState, 2> HeldOutput::cut() {
    for (Stream& stream : streams_) {
        // Each cut makes room for the job to write more, which must not go on for ever.
        if (stream.persisted - stream.held.position > 2 * most_held)
            postpone("its output is not being read");
        stream.take_in(true);
        stream.at_cut = stream.end();
    }
    return {streams_[0].held, streams_[1].held};
}

void HeldOutput::note_persisted() {
    for (Stream& stream : streams_)
        stream.persisted = stream.at_cut;
}

void HeldOutput::flush() {
    for (Stream& stream : streams_)
        stream.pass_on(-1);
}

std::array<std::uint64_t, 2> HeldOutput::released() const {
    return {streams_[0].held.position, streams_[1].held.position};
}

}  // namespace pecos::job
