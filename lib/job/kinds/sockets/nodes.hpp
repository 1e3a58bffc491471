// SPDX-License-Identifier: MIT
#pragma once

#include "job/kinds/sockets/record.hpp"

namespace pecos::job {

/// Binds a UNIX socket to the name that it had, and gives the new node the paths that the old one
/// had come to have, if any. Throws if another socket now listens at one of them. Returns the node.
FileDescriptor bind_to_nodes(Resume& resume, const FileDescriptor& socket,
                             const SocketState& state);

}  // namespace pecos::job
