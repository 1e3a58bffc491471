// SPDX-License-Identifier: MIT
// The folders that belong to a pool's jobs: beside a pool file, or else in the user's state folder.
#pragma once

#include "job/image/volume.hpp"

namespace pecos::job {

std::string aside_folder_for(const std::string& pool);
std::string undo_folder_for(const std::string& pool, const std::string& job);

/// The image goes first, since it cannot be resumed without the log.
void remove_with_undo_log(Volume& volume, const std::string& pool, const std::string& job);

}  // namespace pecos::job
