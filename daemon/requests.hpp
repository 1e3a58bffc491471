// SPDX-License-Identifier: MIT
#pragma once

#include <sys/types.h>
#include <vector>

#include "daemon/service.hpp"

namespace pecos::daemon {

/// Who is at the other end of a connection, as the kernel says.
struct Peer {
    uid_t uid = 0;
    gid_t gid = 0;
    std::vector<gid_t> groups;
};

/// Carries out one request as far as `peer` may, and returns the reply.
///
/// Root may do anything. Members of the configured group may create regions of their own. Anyone
/// may see the regions that they own or could open, and change those that they own.
control::Json answer_request(Service& service, const Config& config, const Peer& peer,
                             std::string_view line, const pool::Progress& progress);

}  // namespace pecos::daemon
