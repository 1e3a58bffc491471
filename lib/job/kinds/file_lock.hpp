// SPDX-License-Identifier: MIT
#pragma once

#include "job/trace/procfs.hpp"

namespace pecos::job {

/// From a descriptor's fdinfo. They differ between the processes that share an open file.
std::vector<FileLock> locks_in(const KeyedText& info);

}  // namespace pecos::job
