// SPDX-License-Identifier: MIT
#pragma once

#include "job/capture/job_files.hpp"
#include "job/capture/outside.hpp"
#include "job/capture/sockets.hpp"
#include "job/capture/timer_census.hpp"

namespace pecos::job {

/// What waits in it, which stays there.
std::string peek_pipe(const FileDescriptor& pipe);

/// Fills in the open files and pipes of one cut.
class DescriptorCensus {
public:
    DescriptorCensus(const Outside& outside, JobFiles& files, std::size_t namespace_depth,
                     bool may_have_semaphores, SocketCensus::Outsiders& outsiders, JobState& job)
        : outside_(outside),
          files_(files),
          depth_(namespace_depth),
          may_have_semaphores_(may_have_semaphores),
          job_(job),
          sockets_(outsiders, files.inventory.written) {}

    /// `process` must have its id.
    void add_process(const Tracee& thread, ProcessState& process);
    void finish();

private:
    /// One descriptor, while it is looked at.
    struct Seen {
        const Tracee& holder;
        int process, number;
        FileDescriptor file;
        struct stat status;
        KeyedText info;

        [[nodiscard]] std::string link() const;
    };
    struct Identity {
        dev_t device;
        ino_t inode;
        pid_t holder;
        int number;

        bool operator<(const Identity& other) const;
    };
    struct Poller {
        std::uint32_t index;
        std::string info;
        /// Its descriptor in each process that has it.
        std::vector<std::tuple<pid_t, int, int>> holders;
    };

    std::uint32_t find_or_describe(const Seen& seen, int flags);
    void describe(const Seen& seen, OpenFile& open);
    void describe_regular(const Seen& seen, OpenFile& open);
    void describe_pipe(const Seen& seen, OpenFile& open);
    void describe_anonymous(const Seen& seen, const std::string& kind, OpenFile& open);
    void describe_owner(const Seen& seen, OpenFile& open) const;
    void find_watches(const Poller& poller);

    const Outside& outside_;
    JobFiles& files_;
    std::size_t depth_;
    bool may_have_semaphores_;
    JobState& job_;
    std::map<Identity, std::uint32_t> open_files_;
    std::map<int, std::uint32_t> outside_files_;
    std::map<std::pair<dev_t, ino_t>, std::uint32_t> pipes_;
    std::map<std::uint32_t, Poller> pollers_;
    SocketCensus sockets_;
    TimerCensus timers_;
};

}  // namespace pecos::job
