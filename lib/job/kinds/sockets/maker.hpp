// SPDX-License-Identifier: MIT
#pragma once

#include "job/restore/resume.hpp"

namespace pecos::job {

/// Makes every socket among `files`, in the same place of `made`. Throws and names an address that
/// is taken.
void make_sockets(const std::vector<OpenFile>& files, std::vector<FileDescriptor>& made,
                  const Say& say);

}  // namespace pecos::job
