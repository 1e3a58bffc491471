// SPDX-License-Identifier: MIT
#include "job/kinds/kind.hpp"

namespace pecos::job {

// Of those that could describe an open file, the more particular comes first.
// clang-format off
#define ALL_KINDS(KIND) \
    KIND(file_owner) \
    KIND(given) \
    KIND(start_time) \
    KIND(sockets) \
    KIND(pty) \
    KIND(pipe) \
    KIND(eventfd) \
    KIND(timerfd) \
    KIND(signalfd) \
    KIND(epoll) \
    KIND(pidfd) \
    KIND(inotify) \
    KIND(stored_file) \
    KIND(path) \
    KIND(file_lock) \
    KIND(timers) \
    KIND(cpu_time) \
    KIND(thread_settings) \
    KIND(process_settings) \
    KIND(mapping_policy) \
    KIND(keyring) \
    KIND(system_v)
// clang-format on

#define DECLARE_KIND(name) KindPointer make_##name##_kind(Surroundings& surroundings);
ALL_KINDS(DECLARE_KIND)

Kinds make_kinds(Surroundings& surroundings) {
    Kinds kinds;
#define ADD_KIND(name) kinds.push_back(make_##name##_kind(surroundings));
    ALL_KINDS(ADD_KIND)
    return kinds;
}

}  // namespace pecos::job
