// SPDX-License-Identifier: MIT
#pragma once

#include "job/files/aside.hpp"
#include "job/image/image.hpp"

namespace pecos::job {

/// With its bytes, and still without its seals. `root` stands for "/".
FileDescriptor restore_memory_file(const MemoryFile& file, int root, const Image& image,
                                   Aside& aside);

}  // namespace pecos::job
