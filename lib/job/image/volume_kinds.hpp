// SPDX-License-Identifier: MIT
// What the volumes of the two engines have in common.
#pragma once

#include "job/image/volume.hpp"

namespace pecos::job {

struct VolumeRequest {
    std::string pool, job;
    /// What to create, and the name in any case.
    pool::RegionSpec region;
    Volume::IfMissing if_missing;
    bool only_to_remove;

    [[noreturn]] void refuse_missing() const;
    [[noreturn]] void refuse_running() const;
};

/// The job that a region holds, if it is one of this user's.
std::optional<std::string> job_in_region(const std::string& region);

std::unique_ptr<Volume> open_file_volume(const VolumeRequest& request);
std::vector<JobGlimpse> glimpse_file_jobs(const std::string& pool);

std::unique_ptr<Volume> open_direct_volume(const VolumeRequest& request);
std::vector<JobGlimpse> glimpse_direct_jobs();

}  // namespace pecos::job
