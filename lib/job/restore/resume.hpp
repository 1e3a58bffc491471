// SPDX-License-Identifier: MIT
#pragma once

#include "job/restore/opened_files.hpp"
#include "job/restore/puppet.hpp"
#include "job/restore/time_away.hpp"

namespace pecos::job {

/// A line from pecos to the user.
using Say = std::function<void(const std::string&)>;
/// Whether the user lets the job go on although that file has changed.
using Accepts = std::function<bool(const std::string& path)>;

/// A job on its way back.
struct Resume {
    const JobState& job;
    const Image& image;
    const TimeAway& away;
    Say say;
    Accepts accepts;
    OpenedFiles files;
    /// By the job's ids, once they exist: its threads, and the machine's ids of its processes.
    std::map<int, Puppet> puppets = {};
    std::map<int, pid_t> machine_ids = {};

    /// Places what `make` returns for each open file of that kind.
    void make_each(OpenFile::Kind kind,
                   const std::function<FileDescriptor(const OpenFile&)>& make) {
        for (std::size_t i = 0; i < job.open_files.size(); ++i) {
            if (job.open_files[i].kind == kind)
                files.place(i, make(job.open_files[i]));
        }
    }
};

}  // namespace pecos::job
