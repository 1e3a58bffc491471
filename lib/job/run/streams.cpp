// SPDX-License-Identifier: MIT
#include "job/run/streams.hpp"

#include <fcntl.h>
#include <unistd.h>

namespace pecos::job {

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
