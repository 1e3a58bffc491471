// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/tracee.hpp"

namespace pecos::job {

/// The descriptors that pecos was started with and hands on to the job.
class Outside {
public:
    /// All that are open and not close-on-exec.
    Outside();

    /// Which of them a job's descriptor stands for, if it leads to something that has no life apart
    /// from them: a pipe, socket or terminal, or a place where output is thrown away.
    [[nodiscard]] std::optional<int> match(const Tracee& holder, int number, int flags,
                                           const struct stat& status) const;
    /// The numbers of the pipes, sockets and terminals.
    [[nodiscard]] std::vector<int> links() const;

private:
    struct Given {
        int number;
        dev_t device;
        ino_t inode;
        /// Only this very open file counts, and not /dev/null that the job has opened for itself.
        bool only_itself;
        int access;
    };

    std::vector<Given> given_;
};

/// Orders open files, as memcmp does. Descriptors that share one are equal.
int compare_open_files(pid_t one, int one_number, pid_t other, int other_number);

}  // namespace pecos::job
