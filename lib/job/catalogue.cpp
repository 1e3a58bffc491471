// SPDX-License-Identifier: MIT
#include <thread>

#include "job/files/side_folders.hpp"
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
    std::map<std::string, JobStatus> found;
    std::set<std::string> settled;
    // A running job may be writing the very page that we read, or not have committed it yet.
    const Clock::time_point end = Clock::now() + std::chrono::seconds(2);
    for (bool again = true; again;) {
        again = false;
        std::erase_if(found, [&](const auto& job) { return !settled.contains(job.first); });
        for (const JobGlimpse& glimpse : glimpse_jobs(pool)) {
            if (settled.contains(glimpse.name))
                continue;
            const JobStatus& job = found[glimpse.name] = status_from(glimpse);
            const bool is_early = job.summary && job.summary->cut.wall_ns > glimpse.persisted_ns;
            if (job.running && (is_early || !job.problem.empty()) && Clock::now() < end)
                again = true;
            else
                settled.insert(job.name);
        }
        if (again)
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
    std::vector<JobStatus> jobs;
    jobs.reserve(found.size());
    for (auto& [name, job] : found)
        jobs.push_back(std::move(job));
    return jobs;
}

void remove_job(const std::string& pool, const std::string& name) {
    remove_with_undo_log(*Volume::open(pool, name, Volume::IfMissing::refuse, true), pool, name);
}

}  // namespace pecos::job
