// SPDX-License-Identifier: MIT
#include "tools/pecos/job/job_report.hpp"

#include <filesystem>

#include "control/pool_path.hpp"
#include "job/files/aside.hpp"
#include "job/files/side_folders.hpp"
#include "job/job.hpp"
#include "support/units.hpp"

namespace pecos::cli {
namespace {

using control::Json;

Json describe_job(const job::JobStatus& status) {
    const job::Summary summary = status.summary.value_or(job::Summary{});
    const auto or_null = [](const std::string& text) { return text.empty() ? Json() : Json(text); };
    const auto if_running = [&](int pid) {
        return status.running && pid != 0 ? Json(pid) : Json();
    };
    return {{"name", status.name},
            {"state", !status.problem.empty() ? "damaged"
                      : status.running        ? "running"
                                              : "interrupted"},
            {"command", summary.command},
            {"pid", if_running(summary.pid)},
            {"supervisor_pid", if_running(summary.supervisor)},
            {"size", summary.bytes},
            {"epoch", summary.epoch},
            {"cut_ns", summary.cut.wall_ns},
            {"epoch_ns", summary.epoch_ns},
            {"pause_ns", summary.pause_ns},
            {"pause_mean_ns", summary.pause_mean_ns},
            {"overhead", summary.overhead_ppm / 1e6},
            {"loss_ns", status.loss.count()},
            {"refusal", or_null(summary.refusal)},
            {"file_gap", or_null(summary.file_gap)},
            {"forgotten_files", summary.forgotten_files},
            {"problem", or_null(status.problem)}};
}

}  // namespace

Json report_jobs(const std::string& pool) {
    const std::string path = pool.empty() ? control::default_pool_path() : pool;
    Json jobs = Json::array();
    if (path != control::users_pool_path() || std::filesystem::exists(path)) {
        for (const job::JobStatus& status : job::list_jobs(path))
            jobs.push_back(describe_job(status));
    }
    return {{"pool", path}, {"jobs", std::move(jobs)}};
}

void print_jobs(const Json& report) {
    const Json& jobs = report.at("jobs");
    if (jobs.empty())
        return fmt::print("no jobs in {}\n", report.at("pool").get<std::string>());
    std::size_t width = 4;
    for (const Json& job : jobs)
        width = std::max(width, job.at("name").get<std::string>().size());
    const auto print_row = [&](const std::array<std::string, 7>& cells) {
        fmt::print("{:<{}}  {:<11}  {:>9}  {:>9}  {:>8}  {:>10}  {}\n", cells[0], width, cells[1],
                   cells[2], cells[3], cells[4], cells[5], cells[6]);
    };

    print_row({"NAME", "STATE", "SIZE", "EPOCH", "OVERHEAD", "WOULD LOSE", "COMMAND"});
    for (const Json& job : jobs) {
        const auto time = [&](const char* key) {
            return format_duration(std::chrono::nanoseconds(job.at(key).get<std::int64_t>()));
        };
        print_row({job.at("name"), job.at("state"), format_size(job.at("size")), time("epoch_ns"),
                   fmt::format("{:.1f}%", 100 * job.at("overhead").get<double>()),
                   job.at("state") == "running" ? time("loss_ns") : "-", job.at("command")});
        if (!job.at("refusal").is_null())
            fmt::print("  no cut since epoch {}: {}\n", job.at("epoch").dump(),
                       job.at("refusal").get<std::string>());
        if (!job.at("file_gap").is_null())
            fmt::print("  cannot resume from epoch {}, as its files cannot be taken back: {}\n",
                       job.at("epoch").dump(), job.at("file_gap").get<std::string>());
        if (job.at("forgotten_files") != 0)
            fmt::print("  a resume will not check {} files that it wrote and closed long ago\n",
                       job.at("forgotten_files").dump());
        if (!job.at("problem").is_null())
            fmt::print("  {}\n", job.at("problem").get<std::string>());
    }
}

Json report_aside(const std::string& pool, const std::string& name, bool clears) {
    const std::string folder = job::aside_folder_for(pool);
    Json resumes = Json::array();
    for (const job::AsideBatch& batch : job::list_aside(folder, name)) {
        if (clears)
            job::remove_aside(batch);
        resumes.push_back({{"job", batch.job},
                           {"folder", batch.folder},
                           {"time_ns", batch.time_ns},
                           {"size", batch.bytes},
                           {"items", batch.items}});
    }
    return {{"folder", folder}, {"cleared", clears}, {"resumes", std::move(resumes)}};
}

void print_aside(const Json& report) {
    const Json& resumes = report.at("resumes");
    if (resumes.empty())
        return fmt::print("nothing is set aside in {}\n", report.at("folder").get<std::string>());
    const bool cleared = report.at("cleared");
    for (const Json& resume : resumes) {
        fmt::print("{}{}  {}\n", cleared ? "removed " : "", resume.at("folder").get<std::string>(),
                   format_size(resume.at("size")));
        for (const Json& item : cleared ? Json::array() : resume.at("items"))
            fmt::print("  {}\n", item.get<std::string>());
    }
}

}  // namespace pecos::cli
