// SPDX-License-Identifier: MIT
#include <unistd.h>

#include "control/pool_path.hpp"
#include "job/image/volume_kinds.hpp"
#include "job/job.hpp"
#include "pool/pool_locks.hpp"
#include "support/text.hpp"
#include "support/units.hpp"

namespace pecos::job {
namespace {

constexpr std::size_t longest_job_name = 48;

/// Users of one pool do not share a set of names.
std::string region_prefix() {
    return fmt::format("job.{}.", ::geteuid());
}

}  // namespace

void check_job_name(const std::string& name) {
    if (name.size() > longest_job_name || !pecos_name_is_valid(name.data(), name.size()))
        fail(ErrorKind::invalid,
             "{} is not a job name: use 1 to {} letters, digits, '_', '.' and '-', and start with "
             "neither '.' nor '-'",
             quote(name), longest_job_name);
}

std::optional<std::string> job_in_region(const std::string& region) {
    const std::string prefix = region_prefix();
    return region.starts_with(prefix) ? std::optional(region.substr(prefix.size())) : std::nullopt;
}

void VolumeRequest::refuse_missing() const {
    fail(ErrorKind::not_found, "{} has no job {}; one that has finished is not kept", pool,
         quote(job));
}

void VolumeRequest::refuse_running() const {
    fail(ErrorKind::busy, "job {} is already running", quote(job));
}

std::unique_ptr<Volume> Volume::open(const std::string& pool, const std::string& job,
                                     IfMissing if_missing, bool only_to_remove) {
    check_job_name(job);
    const VolumeRequest request{pool,
                                job,
                                {.name = region_prefix() + job,
                                 .size = 2 * MiB,
                                 .ownership = {::geteuid(), ::getegid(), 0600}},
                                if_missing,
                                only_to_remove};
    const auto open = control::is_served(pool) ? open_direct_volume : open_file_volume;
    return pool::patiently([&] { return open(request); }, std::chrono::seconds(2));
}

std::vector<JobGlimpse> glimpse_jobs(const std::string& pool) {
    return control::is_served(pool) ? glimpse_direct_jobs() : glimpse_file_jobs(pool);
}

}  // namespace pecos::job
