// SPDX-License-Identifier: MIT
// Makes each kind of open file again, apart from sockets. `root` stands for "/".
#pragma once

#include "job/files/aside.hpp"
#include "job/image/image.hpp"
#include "job/restore/socket_maker.hpp"
#include "job/restore/time_away.hpp"

namespace pecos::job {

/// The flags that count when a file is opened, and not only when it is made.
int flags_to_open(const OpenFile& file);
FileDescriptor restore_memory_file(const MemoryFile& file, int root, const Image& image,
                                   Aside& aside);

/// Whether the user lets the job go on although that file has changed.
using Accepts = std::function<bool(const std::string& path)>;

/// With both ends open, so that opening it again waits for neither.
Ends restore_pipe(const PipeState& pipe, const Accepts& accepts);

/// Only an end that comes from pipe() itself lacks the kernel's O_LARGEFILE.
FileDescriptor pipe_end(const OpenFile& file, const Ends& ends);
FileDescriptor restore_timer(const OpenFile& file, const TimeAway& away);
FileDescriptor restore_counter(const OpenFile& file);

/// Where the resumer lacks what the first run was given, the job finds /dev/null.
FileDescriptor take_outside(const OpenFile& file, const Say& say);

/// Where the resumer's own output goes to the job's file, they share its offset, as they did in
/// the first run. Otherwise whatever the resumer wrote afterwards would overwrite the job's.
FileDescriptor take_own_output(const OpenFile& file, const FileDescriptor& place,
                               std::set<int>& taken);
FileDescriptor open_by_path(const OpenFile& file, int root);

}  // namespace pecos::job
