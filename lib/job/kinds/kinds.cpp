// SPDX-License-Identifier: MIT
#include "job/kinds/kind.hpp"

namespace pecos::job {

using MakeKind = KindPointer(Surroundings&);
MakeKind make_file_owner_kind, make_given_kind, make_sockets_kind, make_pipe_kind,
    make_eventfd_kind, make_timerfd_kind, make_signalfd_kind, make_epoll_kind, make_pidfd_kind,
    make_inotify_kind, make_stored_file_kind, make_path_kind, make_file_lock_kind, make_timers_kind;

Kinds make_kinds(Surroundings& surroundings) {
    Kinds kinds;
    // Of those that could describe an open file, the more particular comes first.
    for (MakeKind* make :
         {make_file_owner_kind, make_given_kind, make_sockets_kind, make_pipe_kind,
          make_eventfd_kind, make_timerfd_kind, make_signalfd_kind, make_epoll_kind,
          make_pidfd_kind, make_inotify_kind, make_stored_file_kind, make_path_kind,
          make_file_lock_kind, make_timers_kind})
        kinds.push_back(make(surroundings));
    return kinds;
}

}  // namespace pecos::job
