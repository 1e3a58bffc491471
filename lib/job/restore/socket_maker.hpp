// SPDX-License-Identifier: MIT
#pragma once

#include "job/image/job_state.hpp"
#include "support/file_descriptor.hpp"

namespace pecos::job {

/// Tells the user why a resume is taking long.
using Say = std::function<void(const std::string&)>;

/// Makes every socket among `files`, in the same place of `made`. Throws and names an address that
/// is taken.
void make_sockets(const std::vector<OpenFile>& files, std::vector<FileDescriptor>& made,
                  const Say& say);

}  // namespace pecos::job
