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

/// Who does something, where the kernel remembers that.
struct Author {
    /// The job's id for the process, or 0 if it is none of the job's.
    int id = 0;
    std::uint32_t user = ::geteuid(), group = ::getegid();

    bool operator==(const Author&) const = default;
    auto fields() { return std::tie(id, user, group); }
};

/// A job on its way back.
struct Resume {
    const JobState& job;
    const Image& image;
    const TimeAway& away;
    Say say;
    Accepts accepts;
    OpenedFiles files;
    /// By the job's ids, once they exist: its init and threads, and the machine's ids of its
    /// processes.
    std::map<int, Puppet> puppets = {};
    std::map<int, pid_t> machine_ids = {};

    /// These two have a short-lived process of the job make calls, while its real ones do not exist
    /// yet. The first shares our descriptors, and the second has copies of them.
    void as(const Author& author, const std::function<void(Puppet&)>& act);
    void apart(const std::function<void(Puppet&)>& act);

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
