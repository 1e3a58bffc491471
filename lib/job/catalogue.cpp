// SPDX-License-Identifier: MIT
#include <thread>

#include "job/image/image.hpp"
#include "job/job.hpp"
#include "job/trace/tracee.hpp"

namespace pecos::job {
namespace {

JobStatus status_from(const JobGlimpse& glimpse) {
    JobStatus status{glimpse.name, glimpse.running, {}, glimpse.problem};
    try {
        if (status.problem.empty())
            status.summary = Image::summary_in(glimpse.first_page);
    } catch (const Error& error) {
        status.problem = error.what();
    }
    if (status.running && status.summary) {
        const Summary& summary = *status.summary;
        const Nanoseconds age = read_clock(CLOCK_REALTIME) - Nanoseconds(summary.cut.wall_ns);
        // An idle job's cuts find nothing, and are not stored.
        status.loss =
            std::clamp(age, {}, summary.idle ? Nanoseconds(summary.epoch_ns) : Nanoseconds::max());
    }
    return status;
}

}  // namespace

std::vector<JobStatus> list_jobs(const std::string& pool) {
    std::vector<JobStatus> jobs;
    // A running job may be writing the very page that we read.
    for (int tries = 0; tries < 5; ++tries) {
        jobs.clear();
        for (const JobGlimpse& glimpse : glimpse_jobs(pool))
            jobs.push_back(status_from(glimpse));
        if (std::ranges::none_of(
                jobs, [](const JobStatus& j) { return j.running && !j.problem.empty(); }))
            break;
        std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
    std::ranges::sort(jobs, {}, &JobStatus::name);
    return jobs;
}

void remove_job(const std::string& pool, const std::string& name) {
    Volume::open(pool, name, Volume::IfMissing::refuse, true)->remove();
}

}  // namespace pecos::job
