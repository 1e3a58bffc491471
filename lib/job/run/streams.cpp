// SPDX-License-Identifier: MIT
#include "job/run/streams.hpp"

#include <fcntl.h>
#include <unistd.h>
#include <set>

#include "job/run/given_inputs.hpp"

namespace pecos::job {
namespace {

bool is_given_as(const OpenFile& file, int number) {
    return file.kind == OpenFile::Kind::outside && static_cast<int>(file.index) == number;
}

bool has_open(const JobState& job, int number) {
    return std::ranges::any_of(job.open_files,
                               [&](const OpenFile& file) { return is_given_as(file, number); });
}

/// Has the job take from our descriptor `to` what it had from `from`.
void redirect(JobState& job, int from, int to) {
    for (OpenFile& file : job.open_files) {
        if (is_given_as(file, from))
            file.index = to;
    }
}

/// A number that the job has no use for, and that the next few files of ours will not get.
int spare_number(const JobState& job) {
    int number = std::ranges::max(numbered_entries("/proc/self/fd")) + 16;
    while (has_open(job, number) ||
           std::ranges::count(job.inputs, number, &InputState::number) != 0)
        ++number;
    return number;
}

/// Adds what was noted after the cut. Returns whether the job has read any of it.
bool catch_up(InputState& input, const Summary& summary) {
    bool was_read = input.read_on || input.unread.size() < input.taken;
    for (const InputMark& mark : summary.input_marks) {
        if (mark.number != input.number)
            continue;
        was_read = true;
        input.left.clear();
        input.read_on |= mark.drawn > input.taken;
    }
    return was_read;
}

}  // namespace

void Streams::relay(const InputState& input, InputMode mode, bool same_line) {
    inputs.emplace_back(input, mode, same_line, [this](const std::string& message) {
        if (!standard_error_is_of_job)
            say(message);
    });
    checked(::dup2(inputs.back().stand_in().get(), input.number), "pass the job's input on");
    for (const int number : input.other_numbers)
        ::dup2(input.number, number);
}

void Streams::connect(const JobOptions& options) {
    if (options.hold_output)
        output.begin();
    if (options.input != InputMode::shared) {
        for (const InputState& input : given_inputs(options.command)) {
            const int flags = ::fcntl(input.number, F_GETFL);
            relay(input, options.input, true);
            if (input.is_incidental)
                ::fcntl(input.number, F_SETFL, flags & O_NONBLOCK);
        }
    }
    outside.emplace();
}

void Streams::reconnect(JobState& job, const Summary& summary, const JobOptions& options) {
    if (job.hold_output)
        output.begin();
    // From here on, one number stands for all of a pipe's.
    for (InputState& input : job.inputs) {
        for (const int number : std::exchange(input.other_numbers, {}))
            redirect(job, number, input.number);
    }
    if (std::ranges::count(job.inputs, STDIN_FILENO, &InputState::number) == 0 &&
        options.input != InputMode::shared)
        job.inputs.emplace_back();

    std::set<int> uncounted;
    for (const OpenFile& file : job.open_files) {
        const auto number = static_cast<int>(file.index);
        if (file.kind == OpenFile::Kind::outside && number > STDERR_FILENO && is_stream(number) &&
            std::ranges::count(job.inputs, number, &InputState::number) == 0)
            uncounted.insert(number);
    }
    for (InputState& input : job.inputs) {
        if (!has_open(job, input.number))
            continue;
        // An older image knows only one of a pipe's numbers.
        if (struct stat given{}; is_piped(input.number) && ::fstat(input.number, &given) == 0)
            std::erase_if(uncounted, [&](int number) {
                const bool is_same =
                    leads_to(number, given) && (::fcntl(number, F_GETFL) & O_ACCMODE) == O_RDONLY;
                if (is_same)
                    redirect(job, number, input.number);
                return is_same;
            });
        resume_input(job, input, catch_up(input, summary), options);
    }
    for (const int number : uncounted)
        say(
            fmt::format("what the job has read from descriptor {} was not counted, so none of "
                        "what comes there is skipped",
                        number));
    outside.emplace();
}

void Streams::resume_input(JobState& job, InputState& input, bool was_read,
                           const JobOptions& options) {
    const bool is_given = ::fcntl(input.number, F_GETFD) == 0;
    // A standard input that has given nothing yet may be anything this time.
    bool is_free = input.number == STDIN_FILENO && input.taken == 0 && !input.ended;
    // So may a pipe that the job has left alone, which is probably its caller's.
    if (input.is_incidental)
        is_free =
            is_given ? options.input != InputMode::rest || !is_piped(input.number) : !input.ended;
    if (is_free && !was_read) {
        if (!is_piped(input.number))
            return;
        if (input.taken != 0 && InputSource(input.number).identity() != input.source)
            say(
                fmt::format("the job had not read from descriptor {} yet, and gets all that comes "
                            "there now",
                            input.number));
        InputState fresh;
        fresh.number = input.number;
        fresh.is_incidental = input.is_incidental;
        return relay(fresh, options.input, false);
    }
    // An input that has ended need not be given, and then its number may be one of our own.
    if (input.ended && !is_given) {
        const int spare = spare_number(job);
        redirect(job, std::exchange(input.number, spare), spare);
    }
    relay(input, options.input, !options.command.empty());
}

void Streams::hand_back_inputs() {
    for (InputRelay& input : inputs)
        input.hand_back();
}

void Streams::say(const std::string& message) const {
    const std::string line = "pecos: " + message + "\n";
    // The job must not wait for a reader of ours.
    if (pollfd room{output.standard_error(), POLLOUT, 0}; ::poll(&room, 1, 100) == 1)
        static_cast<void>(::write(room.fd, line.data(), line.size()));
}

void Streams::let_go(bool of_standard_error_too) const {
    const auto nowhere = FileDescriptor::open("/dev/null", O_RDWR);
    for (const int number : outside->links()) {
        if (number != output.standard_error() || of_standard_error_too)
            ::dup3(nowhere.get(), number, O_CLOEXEC);
    }
}

}  // namespace pecos::job
