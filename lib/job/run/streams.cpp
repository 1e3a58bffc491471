// SPDX-License-Identifier: MIT
#include "job/run/streams.hpp"

#include <fcntl.h>
#include <unistd.h>

namespace pecos::job {

void Streams::connect(const JobState& job, bool same_line) {
    if (job.hold_output)
        output.begin();
    std::set<int> fresh = InputRelay::inputs_of(job.command);
    for (const InputState& input : job.inputs) {
        const bool is_open = std::ranges::any_of(job.open_files, [&](const OpenFile& file) {
            return file.kind == OpenFile::Kind::outside &&
                   static_cast<int>(file.index) == input.number;
        });
        // A standard input that has given nothing yet may be anything this time.
        if (is_open && input.taken == 0 && !input.ended && input.number == STDIN_FILENO)
            continue;
        fresh.erase(input.number);
        if (is_open)
            inputs.emplace_back(input, same_line);
    }
    for (const int number : fresh) {
        InputState unread;
        unread.number = number;
        inputs.emplace_back(unread, same_line);
    }
    outside.emplace();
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
