// SPDX-License-Identifier: MIT
#include "job/capture/outside.hpp"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <sys/syscall.h>
#include <unistd.h>

namespace pecos::job {

int compare_open_files(pid_t one, int one_number, pid_t other, int other_number) {
    const long order = checked(::syscall(SYS_kcmp, one, other, KCMP_FILE, one_number, other_number),
                               "compare descriptors (see: pecos doctor)");
    return order == 0 ? 0 : order == 1 ? -1 : 1;
}

Outside::Outside() {
    for (const int number : numbered_entries("/proc/self/fd")) {
        struct stat status {};
        if (::fcntl(number, F_GETFD) != 0 || ::fstat(number, &status) != 0)
            continue;
        const int access = ::fcntl(number, F_GETFL) & O_ACCMODE;
        const bool is_link =
            S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode) || ::isatty(number) != 0;
        const bool is_sink =
            (number == STDOUT_FILENO || number == STDERR_FILENO) &&
            (S_ISCHR(status.st_mode) || (S_ISREG(status.st_mode) && status.st_nlink == 0));
        if (is_link || is_sink)
            given_.push_back({number, status.st_dev, status.st_ino, !is_link, access});
    }
}

std::vector<int> Outside::links() const {
    std::vector<int> numbers;
    for (const Given& given : given_) {
        if (!given.only_itself)
            numbers.push_back(given.number);
    }
    return numbers;
}

std::optional<int> Outside::match(const Tracee& holder, int number, int flags,
                                  const struct stat& status) const {
    // A terminal is usually all of 0, 1 and 2, which the next run may have apart.
    const auto rank = [&](const Given& given) {
        const int natural = (flags & O_ACCMODE) == O_RDONLY ? STDIN_FILENO : STDOUT_FILENO;
        return 4 * (given.access == O_RDWR || given.access == (flags & O_ACCMODE)) +
               2 * (given.number == number) + (given.number == natural);
    };
    const Given* best = nullptr;
    for (const Given& given : given_) {
        if (given.device != status.st_dev || given.inode != status.st_ino ||
            (best != nullptr && rank(given) <= rank(*best)))
            continue;
        if (!given.only_itself ||
            (number != STDIN_FILENO &&
             compare_open_files(::getpid(), given.number, holder.tid(), number) == 0))
            best = &given;
    }
    return best == nullptr ? std::nullopt : std::optional(best->number);
}

}  // namespace pecos::job
