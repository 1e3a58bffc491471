// SPDX-License-Identifier: MIT
#include "tests/jobs/files/tree_watch.hpp"

#include <poll.h>
#include <sys/inotify.h>
#include <unistd.h>
#include <array>
#include <filesystem>

namespace pecos::test {

TreeWatch::TreeWatch() : events_(::inotify_init1(IN_NONBLOCK | IN_CLOEXEC), "inotify") {}

void TreeWatch::reset(const std::string& tree) {
    // One event says all, and more would slow the job down.
    constexpr unsigned changes =
        IN_MODIFY | IN_ATTRIB | IN_CREATE | IN_DELETE | IN_MOVE | IN_ONESHOT;
    ::inotify_add_watch(events_.get(), tree.c_str(), changes);
    std::error_code error;
    for (std::filesystem::recursive_directory_iterator entry(tree, error); entry != end(entry);
         entry.increment(error)) {
        if (entry->path().filename().string().starts_with(".pecos-"))
            entry.disable_recursion_pending();
        else if (is_directory(entry->symlink_status(error)))
            ::inotify_add_watch(events_.get(), entry->path().c_str(), changes);
    }
    for (std::array<char, 16384> old; ::read(events_.get(), old.data(), old.size()) > 0;) {
    }
}

bool TreeWatch::sees_change(std::chrono::milliseconds patience) {
    pollfd watched{events_.get(), POLLIN, 0};
    return ::poll(&watched, 1, patience.count()) > 0;
}

}  // namespace pecos::test
